"""A real S3 server on loopback. Clients get its address and dummy credentials, so they look for no others."""

import secrets
import threading
import urllib.request


class S3Server:
    """moto, in this process. `before(method, path)` sees each request, and may wait or give a status."""

    def __init__(self):
        from moto.moto_server.werkzeug_app import create_backend_app

        self._app, self._locks = create_backend_app("s3"), {}
        self._port, self._server = 0, None
        self.before = lambda method, path: None
        self.requests = []
        self.start()
        self.endpoint = f"http://127.0.0.1:{self._port}"
        self.environment = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }

    def start(self):
        from werkzeug.serving import WSGIRequestHandler, make_server

        quiet = type("Quiet", (WSGIRequestHandler,), {"log": lambda *_: None})
        self._server = make_server("127.0.0.1", self._port, self._answer, True, request_handler=quiet)
        self._port = self._server.server_port
        self._thread = threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True)
        self._thread.start()

    def stop(self):
        """Connections are refused until `start`. The objects are kept."""
        self._server.shutdown()
        self._thread.join()

    def new_bucket(self):
        name = f"bucket-{secrets.token_hex(4)}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{self.endpoint}/{name}", method="PUT"), timeout=60).close()
        return name

    def _answer(self, request, start_response):
        method, path = request["REQUEST_METHOD"], request["PATH_INFO"]
        self.requests.append((method, path))
        if status := self.before(method, path):
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            start_response(status, [("Content-Length", "0")])
            return []
        # S3 checks a condition and writes an object in one step, and moto in several.
        with self._locks.setdefault((path, request["QUERY_STRING"]), threading.Lock()):
            return self._app(request, start_response)


class S3Bucket:
    """A bucket as its owner sees it, through another library than howfar's."""

    def __init__(self, server):
        import boto3

        self.server, self.name = server, server.new_bucket()
        self.url = f"s3://{self.name}"
        self._client = boto3.client("s3", endpoint_url=server.endpoint)

    def sizes(self, prefix=""):
        listing = self._client.list_objects_v2(Bucket=self.name, Prefix=prefix)
        return {each["Key"]: each["Size"] for each in listing.get("Contents", ())}

    def get(self, key):
        return self._client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def put(self, key, content):
        self._client.put_object(Bucket=self.name, Key=key, Body=content)

    def delete(self, prefix=""):
        for key in self.sizes(prefix):
            self._client.delete_object(Bucket=self.name, Key=key)

    def key_of(self, sha256):
        (key,) = (key for key in self.sizes() if key.endswith(sha256))
        return key

    def flip_a_byte(self, key):
        content = self.get(key)
        self.put(key, content[:-1] + bytes([content[-1] ^ 1]))
