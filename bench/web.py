"""HTTP: OSRM's protocol beside osrm-routed, and JSON beside gRPC."""

from __future__ import annotations

import http.client
import json
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import howfar
from bench import osrm
from bench.harness import MILAN, NY, Section, Setting, Target
from bench.roads import points_on_roads, streets_of
from bench.servers import QUERY, TOKEN, Run, Server, h2load, run_h2load, serving
from bench.timing import in_turns, timed
from howfar import Points
from howfar_proto.v1.query_pb2 import QueryRequest

NAME = "any"  # the profile in osrm.url
BOTH = {"annotations": "duration,distance"}
AUTHORIZATION = {"authorization": f"Bearer {TOKEN}"}
TURNS = 5
IN_FLIGHT = 32


def read(server: Server, url: str, keep: bool = False) -> bytes | int:
    """The body, or only its size. A new connection is part of the request."""
    with closing(http.client.HTTPConnection(server.address, timeout=600)) as connection:
        connection.request("GET", url, headers=AUTHORIZATION)
        reply = connection.getresponse()
        assert reply.status == 200, reply.read()
        return reply.read() if keep else sum(map(len, iter(partial(reply.read, 1 << 20), b"")))


def one_by_one(server: Server, work: Path, urls: Sequence[str]) -> Run:
    """On one connection, so that no request comes twice."""
    (listed := work / "urls").write_text("".join(f"http://{server.address}{url}\n" for url in urls))
    return run_h2load(server, work, len(urls), "--h1", f"--input-file={listed}")


def joined_points(map: Path, store: Path, peer: Server, count: int) -> Points:
    """Points between which both find routes."""
    points = points_on_roads(streets_of(map, "car"), count * 5 // 4)
    with howfar.open(store) as oracle:
        ours = oracle.matrix(points, points[:9]) + oracle.matrix(points[:9], points).T
    nine = ";".join("012345678")
    there, back = (
        np.array(json.loads(read(peer, osrm.url("table", points, **{side: nine}), True))["durations"], float)
        for side in ("destinations", "sources")
    )
    return points[np.isfinite(ours + there + back.T).mean(axis=1) > 0.5][:count]


def beside_osrm(servers: dict[str, Server], points: Points, work: Path) -> Section:
    draws = np.random.default_rng(0)

    def urls(count: int, service: str, size: int, **options: str) -> list[str]:
        return [osrm.url(service, points[draws.choice(len(points), size)], **options) for _ in range(count)]

    def seconds_a_call(server: Server, urls: list[str]) -> float:
        return 1 / one_by_one(server, work, urls).calls_a_second

    large = osrm.url("table", points[:1000], **BOTH)
    ours, theirs = (
        np.array(json.loads(read(each, large, True))["distances"], float) for each in servers.values()
    )
    assert np.nanmedian(abs(ours - theirs) / (theirs + 1)) < 0.05, "the two answer different questions"
    timings = {
        "1,000 × 1,000 table": {name: timed(partial(read, each, large)) for name, each in servers.items()}
    }
    for what, listed in {
        "25 × 25 table": urls(100, "table", 25, **BOTH),
        "route, simplified geometry": urls(400, "route", 2),
        "route, full geometry": urls(400, "route", 2, overview="full"),
        "nearest": urls(400, "nearest", 1),
    }.items():
        timings[what] = {name: partial(seconds_a_call, each, listed) for name, each in servers.items()}
    goals = dict(zip(timings, (4, 3, 1, 1, 1), strict=True))
    rows, targets = [], []
    for what, rounds in timings.items():
        here, there = in_turns(rounds, TURNS, in_a_row=1).values()
        rows.append([what, 1000 * here, 1000 * there, there / here])
        targets.append(Target(f"{what}: speed against OSRM", there / here, goals[what], unit="×"))
    return Section(
        "OSRM's protocol",
        "Milan by car, between random points on its roads. One worker, with a token and metrics, against "
        "`osrm-routed` with one thread. Tables have durations and distances. The large one is timed from "
        "connecting to its last byte. The others are sent by h2load, one at a time and each with points of "
        f"its own. The best of {TURNS} turns.",
        ["request", "howfar, ms", "OSRM, ms", "ratio"],
        rows,
        targets,
    )


def largest_table(server: Server, points: Points) -> Section:
    (worker,) = psutil.Process(server.pid).children()

    def private_bytes() -> int:
        memory = worker.memory_info()
        return memory.rss - memory.shared

    route, before = osrm.url("route", points[:2]), private_bytes()
    alone = [timed(partial(read, server, route))() for _ in range(200)]
    peak, beside, start = before, [], time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        table = pool.submit(read, server, osrm.url("table", points, **BOTH))
        while not table.done():
            beside.append(timed(partial(read, server, route))())
            peak = max(peak, private_bytes())
            time.sleep(0.005)
    rows = [
        ["seconds", time.perf_counter() - start],
        ["reply, MB", table.result() / 1e6],
        ["growth of the worker's own memory, MB", (peak - before) / 1e6],
        ["a route before: median, ms", 1000 * np.median(alone)],
        ["a route meanwhile: median, ms", 1000 * np.median(beside)],
        ["a route meanwhile: the slowest, ms", 1000 * max(beside)],
    ]
    method = (
        "Durations and distances, on a worker that has made no large table yet, and is asked for routes too."
    )
    return Section(f"A {len(points):,} × {len(points):,} table", method, ["figure", "measured"], rows)


def beside_grpc(server: Server, work: Path) -> Section:
    calls, pair = 20_000, {"oracle": "ny", "source": "1", "target": "200000"}
    (body := work / "pair.json").write_text(json.dumps(pair))
    headers = ["--header=content-type: application/json", "--header=connect-timeout-ms: 30000"]

    def as_json(in_flight: int) -> float:
        arguments = [f"-c{in_flight}", f"-d{body}", *headers, f"http://{server.http}{QUERY}"]
        return run_h2load(server, work, calls, "--h1", *arguments).cpu_a_call

    def as_grpc(in_flight: int) -> float:
        return h2load(server, work, QueryRequest(**pair), calls, in_flight=in_flight).cpu_a_call

    rows, targets = [], []
    for in_flight in (1, IN_FLIGHT):
        rounds = {"json": partial(as_json, in_flight), "grpc": partial(as_grpc, in_flight)}
        plain, grpc = in_turns(rounds, 3, in_a_row=1).values()
        rows.append([in_flight, 1e6 * plain, 1e6 * grpc])
        what = f"server CPU for a pair, JSON against gRPC, {in_flight} in flight"
        targets.append(Target(what, plain / grpc, at_most=1.5, unit="×"))
    return Section(
        "One pair as JSON",
        "The CPU time of the whole server for a call on NY with a token and a deadline, from h2load. "
        "gRPC's calls share one connection, and each of HTTP's has its own.",
        ["calls in flight", "JSON, µs", "gRPC, µs"],
        rows,
        targets,
    )


def run(setting: Setting) -> list[Section]:
    map, root, work = setting.graph(MILAN), setting.work / "root", setting.work
    howfar.build(map, root / NAME, profile="car").close()
    howfar.build(setting.graph(NY), root / "ny").close()
    with osrm.serving(osrm.kept(map, "car")) as routed, serving(root, "--http", "127.0.0.1:0") as server:
        servers = {"howfar": Server(server.http, server.pid), "OSRM": Server(routed.address, routed.pid)}
        points = joined_points(map, root / NAME, servers["OSRM"], 5000)
        largest = largest_table(servers["howfar"], points)
        return [beside_osrm(servers, points, work), largest, beside_grpc(server, work)]
