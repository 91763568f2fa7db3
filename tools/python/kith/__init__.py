"""The client of Kith. The messages are in kith.v1, and docs/client.md is the manual."""
from kith.client import Client
from kith.transport import KithError
from kith.v1.types_pb2 import Association, Error, Object, ObjectId

__all__ = ["Association", "Client", "Error", "KithError", "Object", "ObjectId"]
