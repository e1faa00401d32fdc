import gzip

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from howfar_proto.v1 import build_pb2 as pb
from tests.server.support import Connection
from tests.servers import running_server


def test_new_york_is_built_and_queried_over_grpc(tmp_path, real_graph):
    packed = real_graph("USA-road-d.NY.gr.gz").read_bytes()
    chunks = [pb.BuildRequest(chunk=packed[at : at + 2**20]) for at in range(0, len(packed), 2**20)]
    upload = [
        pb.BuildRequest(oracle="ny", options={"k": 4, "shards": 4}),
        *chunks,
        pb.BuildRequest(last=True),
    ]
    with running_server(tmp_path, allow_build=True) as server, Connection(server) as connection:
        build_id = connection.builds.Build(iter(upload)).build_id

        lines = (line[2:] for line in gzip.decompress(packed).splitlines() if line.startswith(b"a"))
        arcs = np.loadtxt(lines, np.int32)
        arcs = arcs[np.argsort(arcs[:, 2])]
        _, lightest = np.unique(arcs[:, 0].astype(np.int64) << 32 | arcs[:, 1], return_index=True)
        tails, heads, weights = arcs[lightest].T
        sources, targets = [1, 100_000, 264_346], np.arange(1, 264_347)
        truth = dijkstra(csr_array((weights, (tails, heads))), indices=sources)[:, targets]

        info = connection.outcome(build_id).info
        assert (info.vertices, info.shards, info.stretch) == (264_346, 4, 7)
        for source, true in zip(sources, truth, strict=True):
            answers = np.asarray(connection.batch("ny", np.full(len(targets), source), targets).distances)
            assert (true <= answers).all() and (answers <= 7 * true).all()
