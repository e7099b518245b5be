"""The released HTTP paths and gRPC methods, each called on a real server."""

from urllib.error import HTTPError

import grpc
import pytest
from harness import fetch
from released import assert_kept, promised

# How a method that exists may refuse an empty request.
REFUSALS = {grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.NOT_FOUND}


@pytest.mark.parametrize("role", ["monitor", "relay"])
def test_no_http_path_has_gone(role, serve, relay):
    server = serve() if role == "monitor" else relay(serve())

    def answers(path):
        try:
            fetch(f"http://{server.http}{path}")
        except HTTPError:
            return False
        return True

    assert not answers("/made-up")
    assert_kept(f"HTTP paths of a {role}", promised("http"), answers)


def test_no_grpc_method_has_gone(serve):
    def answers(method):
        # On the wire, every kind of method is a stream in both directions.
        call = channel.stream_stream(f"/{method}")(iter([b""]), timeout=60)
        try:
            next(call, None)
        except grpc.RpcError as error:
            return error.code() in REFUSALS
        call.cancel()
        return True

    with grpc.insecure_channel(serve().grpc) as channel:
        assert not answers("phiwatch.v1.AdminService/MadeUp")
        assert_kept("gRPC methods", promised("grpc"), answers)
