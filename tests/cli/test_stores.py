"""build, info, list, verify, rollback, cancel, delete and evaluate."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import howfar
from howfar_model.errors import BuildCancelledError
from tests.client.graphs import TOWNS, edges


def write_edges(file, listed):
    Path(file).write_text("".join(f"{u} {v} {weight}\n" for u, v, weight in listed))
    return file


def test_life_of_an_oracle(cli, root, place, name):
    oracle = f"{place}/{name}"
    built = cli("build", TOWNS, oracle, "--k", 2, "--shards", 2, "--seed", 5, "--no-paths")
    for words in (
        "csv",
        "km",
        "13 vertices, 18 edges, 2 components",
        "k = 2",
        "answer <= 3 x true",
        "2 shards",
        "at the 99th percentile (measured, not guaranteed)",
    ):
        assert words in built.text
    assert built.text == cli("info", oracle).text == cli("info", root / name).text
    assert "--no-paths" in cli("path", oracle, "Ashby", "Elm").failure

    rebuilt = cli("build", "-", oracle, "--directed", "--json", stdin="Ashby,Elm,1\n").json
    assert (rebuilt["method"], rebuilt["directed"], rebuilt["shards"]) == ("exact", True, 2)
    assert cli("query", oracle, "Elm", "Ashby").text == "inf\n"
    assert {"name": name, **rebuilt} in cli("list", place, "--json").json
    assert rebuilt["generation"] in cli("list", place).text

    assert cli("rollback", oracle).text == built.text
    assert cli("delete", oracle, "--json").json == {"deleted": True}
    assert not (root / name).exists()
    assert name in cli("info", oracle).failure


def test_reading_options_reach_the_reader(cli, place, name):
    Path("odd.txt").write_text("9 1 2 50 3\n8 2 3 50 4\n")
    columns = "--source", 2, "--target", 3, "--weight", 5, "--ids", "string", "--no-header", "--undirected"
    assert (
        cli("build", "odd.txt", f"{place}/{name}", *columns, "--k", 1, "--json").json["id_type"] == "string"
    )
    assert cli("query", f"{place}/{name}", 3, 1).text == "7\n"


def test_warning_goes_to_standard_error(cli):
    ran = cli("build", "-", "store", "--k", 1, "--json", stdin="a,b\nb,a\nb,c\n")
    assert ran.json["vertices"] == 3 and "warning:" in ran.err and "--directed" in ran.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--k", 0], "--k must be"),
        (["--k", "four"], "--k"),
        (["--directed", "--undirected"], "contradict"),
        (["--max-size", "huge"], "not a size"),
        (["--method", "exact", "--k", 3], "--k"),
    ],
)
def test_bad_option_builds_nothing(cli, root, place, name, options, words):
    assert words in cli("build", TOWNS, f"{place}/{name}", *options).failure
    assert not (root / name).exists()


def test_resources_of_a_build_belong_to_the_server(cli, server):
    assert "howfar serve" in cli("build", TOWNS, f"grpc://{server.address}/x", "--memory", "1GB").failure


@pytest.mark.parametrize("verb", [["delete"], ["rollback"], ["build", TOWNS]])
def test_folder_of_the_users_is_left_alone(cli, verb):
    Path("thesis/generations").mkdir(parents=True)
    Path("thesis/draft.tex").write_text("years of work")
    for target in ("thesis", "thesis/draft.tex", ".", ""):
        assert cli(*verb, target).failure
    assert sorted(map(str, Path().rglob("*"))) == ["thesis", "thesis/draft.tex", "thesis/generations"]
    assert Path("thesis/draft.tex").read_text() == "years of work"


def test_verify_finds_a_flipped_byte(cli, root):
    shutil.copytree(root / "ring", "copy")
    assert cli("verify", "copy", "--json").json["ok"]
    largest = max(
        (each for each in Path("copy").rglob("*") if each.is_file()), key=lambda each: each.stat().st_size
    )
    content = bytearray(largest.read_bytes())
    content[-1] ^= 1
    largest.chmod(0o600)
    largest.write_bytes(content)
    assert largest.name in cli("verify", "copy").failure


def test_verify_checks_the_part_of_a_store_that_one_server_holds(cli):
    cli("build", TOWNS, "part", "--k", 2, "--shards", 4)
    files = sorted(Path("part").rglob("shard-*"))
    files[1].unlink()
    assert cli("verify", "part", "--own-shards", "0,2-9", "--json").json["checked_shards"] == [0, 2, 3]
    assert "1 of 4 shards" in cli("verify", "part", "--own-shards", 3).text
    for options in ([], ["--own-shards", "0-1"]):
        assert f"{files[1].name} is missing" in cli("verify", "part", *options).failure
    assert "--own-shards takes numbers" in cli("verify", "part", "--own-shards", "").failure


def test_list_goes_on_past_a_damaged_store(cli, root):
    for name in ("bad", "good"):
        shutil.copytree(root / "ring", name)
    next(Path("bad").rglob("manifest.json")).unlink()
    ran = cli("list", ".", "--json")
    assert [each["name"] for each in ran.json] == ["good"] and "bad" in ran.err


def test_list_of_one_oracle_points_to_info(cli, place):
    assert "howfar info" in cli("list", f"{place}/ring").failure


def test_cancel_stops_a_build_on_a_path(cli):
    running = threading.Event()

    def dawdle(_):
        running.set()
        threading.Event().wait(0.2)

    with ThreadPoolExecutor() as pool:
        build = pool.submit(howfar.build, edges(), "store", k=4, progress=dawdle)
        assert running.wait(60)
        assert cli("cancel", "store").text == "Cancelled the build.\n"
        assert isinstance(build.exception(), BuildCancelledError)


def test_cancel_without_a_build(cli, place):
    assert "build" in cli("cancel", f"{place}/ring").failure


def test_evaluate_holds_every_strategy_to_its_bound(cli, place):
    command = "evaluate", write_edges("ring.txt", edges()), f"{place}/rough", "--sources", 8
    text = cli(*command).text
    assert all(words in text for words in ("tightest", "linear", "binary", "rank", "Every bound held"))
    result = cli(*command, "--json").json
    assert result["ok"] and all(1 <= each["worst"] <= 5 for each in result["strategies"])


def test_evaluate_fails_on_a_broken_bound_and_still_draws(cli, root):
    ran = cli("evaluate", write_edges("longer.txt", edges(scale=2)), root / "ring", "--plot", "plot.svg")
    assert ran.status == 1 and "broke a bound" in ran.err and "Every bound held" not in ran.out
    assert "<svg" in Path("plot.svg").read_text()
