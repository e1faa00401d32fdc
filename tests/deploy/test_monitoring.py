"""A real Prometheus, with the shipped configuration, scrapes two loaded servers that have their troubles."""

import json
import math
import re
import shutil
import time
import urllib.parse
import urllib.request
from contextlib import ExitStack, suppress

import pytest
import yaml

from howfar import stores
from howfar_client import Client
from howfar_model.errors import UnknownVertexError
from tests.deploy.support import DEPLOY, check, image_environment, read_yaml, started, tool
from tests.server.support import build_line, repeating
from tests.server.web.support import HTTP, fetch, one_pair
from tests.servers import eventually, free_addresses, running_server

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/howfar.json").read_text())
QUERIES = {
    f"{panel['title']} {target['refId']}": target["expr"]
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", ())
}
RULES = [rule for group in read_yaml("prometheus/alerts.yml")["groups"] for rule in group["rules"]]


class Prometheus:
    def __init__(self, address):
        self._address = address
        self._direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self.moment = None
        """The time that queries ask about. At first, now."""

    def get(self, path, **parameters):
        url = f"http://{self._address}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        with self._direct.open(url, timeout=30) as response:
            return json.load(response)["data"]

    def series(self, query):
        """The labels and value of each series of the result that is a number."""
        result = self.get("query", query=query, time=self.moment or time.time())["result"]
        pairs = [(each["metric"], float(each["value"][1])) for each in result]
        return [(labels, value) for labels, value in pairs if math.isfinite(value)]

    def has_scraped(self, servers):
        with suppress(OSError):  # it is still starting
            return len(self.series("up == 1")) == servers

    def await_scrapes(self):
        since = time.time()
        eventually(lambda: self.series(f"min(timestamp(up)) > {since}"))


def start_prometheus(stack, folder, targets):
    """Only the addresses and the intervals differ from the shipped files."""
    config = read_yaml("prometheus/prometheus.yml")
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["scrape_configs"][0]["static_configs"][0]["targets"] = targets
    file = shutil.copytree(DEPLOY / "prometheus", folder) / "prometheus.yml"
    file.write_text(yaml.safe_dump(config))
    (address,) = free_addresses(1)
    flags = [f"--config.file={file}", f"--storage.tsdb.path={folder}/data", f"--web.listen-address={address}"]
    stack.enter_context(started([tool("prometheus"), *flags, "--log.level=warn"]))
    prometheus = Prometheus(address)
    eventually(lambda: prometheus.has_scraped(len(targets)), pause=0.2)
    return prometheus


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    tool("prometheus")
    folder = tmp_path_factory.mktemp("monitoring")
    root, peers = folder / "root", free_addresses(2)
    build_line(root / "line", 1, shards=2)
    build_line(root / "orphan", 1, shards=3)
    for shards in (2, 3):
        build_line(root / "stalled", 1, shards=shards)
    build_line(root / "damaged", 1)
    for name in ("damaged", "ruined"):
        common, *_ = stores.generation_files(root / name, build_line(root / name, 2))
        common.unlink()
        common.touch()
    build_line(folder / "origin/lost", 1)
    (folder / "origin/lost/current.json").write_text("{")
    roles = [{"allow_build": True}, {"mirror": str(folder / "origin")}]

    with ExitStack() as stack:
        servers = [
            stack.enter_context(
                running_server(root, **HTTP, listen=address, own_shards=[shard], peers=peers, **roles[shard])
            )
            for shard, address in enumerate(peers)
        ]
        eventually(lambda: not any(each.metric("howfar_ownerless_shards", oracle="line") for each in servers))
        eventually(lambda: all(each.metric("howfar_generation_held_back") for each in servers))
        prometheus = start_prometheus(stack, folder / "prometheus", [each.metrics for each in servers])
        client = stack.enter_context(Client(peers[0]))
        line, ids = client.oracle("line"), range(stores.describe(root / "line").vertices)

        def load():
            assert list(line.distances([0] * len(ids), ids)) == list(ids)
            assert line.matrix([0], ids).sum() == sum(ids)
            with pytest.raises(UnknownVertexError):
                line.distance(0, -1)
            assert one_pair(servers[0]).json["distance"] == 7
            assert fetch(servers[0].http, "/route/v1/car/0,0;1,1").status == 400

        with repeating(load):
            client.build([(0, 1, 5)], "built", k=1)
            assert client.update("built", [(0, 1, 6)]).updated.update.changed == 1
            # Until the peers have heard of each other's new shards, an alert about those is pending.
            eventually(lambda: len(prometheus.series('howfar_ownerless_shards{oracle="built"} == 0')) == 2)
            prometheus.await_scrapes()
            prometheus.await_scrapes()
            eventually(lambda: not prometheus.series('ALERTS{oracle="built"}'))
        prometheus.moment = time.time()
        yield prometheus


def filled_in(query, **chosen):
    """As Grafana sends it, by default with All chosen."""
    values = {each["name"]: each.get("allValue") for each in DASHBOARD["templating"]["list"]}
    values |= {"__rate_interval": "1m", **chosen}
    return re.sub(r"\$(\w+)", lambda match: values[match[1]], query)


@pytest.mark.parametrize("panel", QUERIES)
def test_dashboard_query_returns_data(prometheus, panel):
    assert "vector(" not in QUERIES[panel], "such a query returns data whatever the server exports"
    assert prometheus.series(filled_in(QUERIES[panel]))
    assert not prometheus.series(filled_in(QUERIES[panel], instance="another"))


def test_dashboard_variables_offer_the_servers_and_oracles(prometheus):
    offered = {}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
            offered[variable["name"]] = {labels[label] for labels, _ in prometheus.series(metric)}
    assert offered["instance"] == {labels["instance"] for labels, _ in prometheus.series("up")}
    assert offered["oracle"] == {"built", "damaged", "line", "orphan", "ruined", "stalled"}


def test_dashboard_shows_what_happened(prometheus):
    panels = {"Workers A": [1, 1], "Rejected generations A": [4], "Shards without an owner A": [1]}
    panels |= {"Generations held back A": [2], "Failing A": [0], "Peers A": [0, 4]}
    for panel, expected in panels.items():
        assert sorted(value for _, value in prometheus.series(filled_in(QUERIES[panel]))) == expected, panel


def test_dashboard_and_alerts_use_the_metrics_that_servers_export(prometheus):
    def families(text):
        return {re.sub("_(bucket|count|sum)$", "", name) for name in re.findall(r"howfar_\w+", text)}

    names = prometheus.get("label/__name__/values")
    exported = families(" ".join(name for name in names if not name.endswith("_created")))
    assert families(" ".join(QUERIES.values())) == exported
    assert families(" ".join(rule["expr"] for rule in RULES)) <= exported


def test_real_faults_raise_their_alerts_and_no_others(prometheus):
    def raised():
        alerts = {(each["alertname"], each.get("oracle")) for each, _ in prometheus.series("ALERTS")}
        return {alert for alert in alerts if not alert[0].endswith("Slow")}  # those depend on the machine

    assert raised() == {
        ("HowfarGenerationHeldBack", "stalled"),
        ("HowfarGenerationRejected", "damaged"),
        ("HowfarMirrorFailing", None),
        ("HowfarOracleNotServed", "ruined"),
        ("HowfarShardsWithoutOwner", "orphan"),
    }


def test_promtool_accepts_the_configuration():
    check("promtool", "check", "config", "--lint-fatal", DEPLOY / "prometheus/prometheus.yml")


def test_every_alert_fires_in_a_promtool_test():
    cases = [
        case for test in read_yaml("prometheus/alerts.test.yml")["tests"] for case in test["alert_rule_test"]
    ]
    assert {case["alertname"] for case in cases if "exp_alerts" in case} == {rule["alert"] for rule in RULES}
    check("promtool", "test", "rules", DEPLOY / "prometheus/alerts.test.yml")


def test_compose_services_find_each_other_and_their_files():
    services = read_yaml("compose.yaml")["services"]
    (job,) = read_yaml("prometheus/prometheus.yml")["scrape_configs"]
    host, port = job["static_configs"][0]["targets"][0].split(":")
    assert "build" in services[host]
    assert image_environment()["HOWFAR_METRICS"] == f"0.0.0.0:{port}"
    (source,) = read_yaml("grafana/provisioning/datasources/prometheus.yaml")["datasources"]
    url = urllib.parse.urlsplit(source["url"])
    assert services[url.hostname]["ports"][0].endswith(f":{url.port}")
    (provider,) = read_yaml("grafana/provisioning/dashboards/howfar.yaml")["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in services["grafana"]["volumes"]
