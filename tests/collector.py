"""An OTLP receiver on loopback, over HTTP and over gRPC."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2 as otlp
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2_grpc


class Span(NamedTuple):
    name: str
    trace: str
    id: str
    parent: str
    attributes: dict
    service: str
    is_error: bool


def _values(attributes):
    return {each.key: getattr(each.value, each.value.WhichOneof("value")) for each in attributes}


class Collector:
    def __init__(self):
        self.spans = []
        self.http = self.grpc = ""

    def Export(self, request, context=None):
        for resource in request.resource_spans:
            service = _values(resource.resource.attributes)["service.name"]
            for span in (span for scope in resource.scope_spans for span in scope.spans):
                ids = (span.trace_id.hex(), span.span_id.hex(), span.parent_span_id.hex())
                is_error = span.status.code == span.status.STATUS_CODE_ERROR
                self.spans.append(Span(span.name, *ids, _values(span.attributes), service, is_error))
        return otlp.ExportTraceServiceResponse()

    def of(self, trace):
        return [span for span in self.spans if span.trace == trace]


@contextlib.contextmanager
def collecting():
    collector = Collector()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            if self.path == "/v1/traces":
                collector.Export(otlp.ExportTraceServiceRequest.FromString(body))
            self.send_response(200 if self.path == "/v1/traces" else 404)
            self.end_headers()

        def log_message(self, *_):
            pass

    over_grpc = grpc.server(ThreadPoolExecutor(2))
    trace_service_pb2_grpc.add_TraceServiceServicer_to_server(collector, over_grpc)
    collector.grpc = f"http://127.0.0.1:{over_grpc.add_insecure_port('127.0.0.1:0')}"
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as over_http:
        collector.http = f"http://127.0.0.1:{over_http.server_port}"
        threading.Thread(target=over_http.serve_forever, args=[0.05], daemon=True).start()
        over_grpc.start()
        try:
            yield collector
        finally:
            over_grpc.stop(0)
            over_http.shutdown()
