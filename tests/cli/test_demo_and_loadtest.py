import pytest


def test_demo_shows_the_papers_strategies_beside_the_truth(cli):
    result = cli("demo", "--json").json
    guarantees = result["info"]["strategies"]
    assert set(guarantees) == {"constant", "tightest", "linear", "binary", "coarse"}
    assert len(result["pairs"]) == 8 and result["evaluation"]["ok"]
    for pair in result["pairs"]:
        assert all(0 < pair["true"] <= pair[name] <= most * pair["true"] for name, most in guarantees.items())


def test_demo_on_a_directed_graph_from_a_pipe(cli, monkeypatch):
    monkeypatch.setenv("HOWFAR_QUERY_TOKEN", "for-another-server")
    text = cli("demo", "-", "--directed", stdin="a,b,2.5\nc,b,4\n").text
    rows = [line.split() for line in text.splitlines()]
    assert ["a", "b", "2.5", "2.5"] in rows and ["c", "b", "4", "4"] in rows
    assert "exact" in text and "Every bound held" in text


@pytest.fixture
def loadtest(cli, server, every_call_is_sent):
    return lambda name, *options, **keywords: cli(
        "loadtest", f"grpc://{server.address}/{name}", "--seconds", 0.3, *options, **keywords
    )


def test_open_loop_makes_every_call_that_is_due(loadtest):
    result = loadtest("towns", "--rate", 100, "--batch", 5, "--json").json
    assert (result["calls"], result["errors"]) == (30, {})
    assert result["pairs_per_second"] == pytest.approx(150 / result["seconds"])
    latency = result["latency_ms"]
    assert 0 < latency["p50"] <= latency["p99"] <= latency["p99.9"] <= latency["max"]


def test_flat_out(loadtest):
    text = loadtest("ring").text
    assert all(words in text for words in ("flat out", "calls a second", "p99.9", "none"))


def test_errors_are_listed_by_status(loadtest):
    result = loadtest("ring", "--rate", 100, "--pairs", "-", "--json", stdin="0,3\n0,1000\n").json
    assert (result["calls"], result["errors"]) == (15, {"NOT_FOUND": 15})


def test_load_that_could_never_succeed_is_refused(loadtest):
    assert "tightest" in loadtest("ring", "--strategy", "psychic").failure
    assert "nowhere" in loadtest("nowhere").failure
    assert "--rate" in loadtest("ring", "--rate", 0).failure
