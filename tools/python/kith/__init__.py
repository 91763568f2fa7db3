"""The client of Kith. The messages are in kith.v1, and docs/client.md is the manual."""
from kith.client import Client
from kith.transport import KithError
from kith.v1.graph_pb2 import Condition, Expand, Ranking, Viewer
from kith.v1.types_pb2 import Association, Error, Object, ObjectId

__all__ = ["Association", "Client", "Condition", "Error", "Expand", "KithError", "Object",
           "ObjectId", "Ranking", "Viewer"]
