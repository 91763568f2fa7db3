"""A typed method for each call, which takes the fields of its request as keywords."""
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, ParamSpec, TypeVar, cast

from google.protobuf.message import Message

from kith.transport import Transport
from kith.v1 import admin_pb2 as admin
from kith.v1 import dataset_pb2 as dataset
from kith.v1 import graph_pb2 as graph
from kith.v1.types_pb2 import Association, Object

MAX_KEYS_PER_CALL = 2000

Fields = ParamSpec("Fields")
Result = TypeVar("Result")


class Call(Generic[Fields, Result]):
    """Stands for a method that returns the response, or raises KithError."""

    def __init__(self, request: Callable[Fields, Message], response: type[Result]) -> None:
        self._request = request

    def __get__(self, client: Transport, owner: type) -> Callable[Fields, Result]:
        def call(*args: Fields.args, **fields: Fields.kwargs) -> Result:
            return cast(Result, client.call(self._request(*args, **fields)))
        return call


class Rows(Generic[Fields, Result]):
    """Stands for a method that yields the rows of every page. `limit` is the size of a page."""

    def __init__(self, request: Callable[Fields, Message], row: type[Result], field: str) -> None:
        self._request = request
        self._field = field

    def __get__(self, client: Transport, owner: type) -> Callable[Fields, Iterator[Result]]:
        def rows(*args: Fields.args, **fields: Fields.kwargs) -> Iterator[Result]:
            request: Any = self._request(*args, **fields)
            while True:
                page = client.call(request)
                yield from getattr(page, self._field)
                if not page.cursor:
                    return
                request.cursor = page.cursor
        return rows


class Client(Transport):
    """Writes get a request id, and calls that lose their server go to the next front end."""

    add_user = Call(graph.AddUserRequest, graph.AddUserResponse)
    delete_user = Call(graph.DeleteUserRequest, graph.DeleteUserResponse)
    add_object = Call(graph.AddObjectRequest, graph.AddObjectResponse)
    get_object = Call(graph.GetObjectRequest, graph.GetObjectResponse)
    get_objects = Call(graph.GetObjectsRequest, graph.GetObjectsResponse)
    update_object = Call(graph.UpdateObjectRequest, graph.UpdateObjectResponse)
    increment_field = Call(graph.IncrementFieldRequest, graph.IncrementFieldResponse)
    delete_object = Call(graph.DeleteObjectRequest, graph.DeleteObjectResponse)
    list_objects = Call(graph.ListObjectsRequest, graph.ListObjectsResponse)
    count_objects = Call(graph.CountObjectsRequest, graph.CountObjectsResponse)
    add_association = Call(graph.AddAssociationRequest, graph.AddAssociationResponse)
    delete_association = Call(graph.DeleteAssociationRequest, graph.DeleteAssociationResponse)
    change_association_type = Call(
        graph.ChangeAssociationTypeRequest, graph.ChangeAssociationTypeResponse)
    get_associations = Call(graph.GetAssociationsRequest, graph.GetAssociationsResponse)
    list_associations = Call(graph.ListAssociationsRequest, graph.ListAssociationsResponse)
    count_associations = Call(graph.CountAssociationsRequest, graph.CountAssociationsResponse)
    write_batch = Call(graph.WriteBatchRequest, graph.WriteBatchResponse)
    feed = Call(graph.FeedRequest, graph.FeedResponse)
    list_neighbours = Call(graph.ListNeighboursRequest, graph.ListNeighboursResponse)
    mutual_friends = Call(graph.MutualFriendsRequest, graph.MutualFriendsResponse)
    suggest_friends = Call(graph.SuggestFriendsRequest, graph.SuggestFriendsResponse)
    route_users = Call(graph.RouteUsersRequest, graph.RouteUsersResponse)

    get_value = Call(dataset.GetValueRequest, dataset.GetValueResponse)
    get_values = Call(dataset.GetValuesRequest, dataset.GetValuesResponse)
    list_datasets = Call(dataset.ListDatasetsRequest, dataset.ListDatasetsResponse)
    begin_push = Call(dataset.BeginPushRequest, dataset.BeginPushResponse)
    push_chunk = Call(dataset.PushChunkRequest, dataset.PushChunkResponse)
    commit_push = Call(dataset.CommitPushRequest, dataset.CommitPushResponse)
    roll_back_dataset = Call(dataset.RollBackDatasetRequest, dataset.RollBackDatasetResponse)
    drop_dataset = Call(dataset.DropDatasetRequest, dataset.DropDatasetResponse)
    read_chunk = Call(dataset.ReadChunkRequest, dataset.ReadChunkResponse)

    get_status = Call(admin.GetStatusRequest, admin.GetStatusResponse)
    locate = Call(admin.LocateRequest, admin.LocateResponse)
    move_user = Call(admin.MoveUserRequest, admin.MoveUserResponse)
    check_settled = Call(admin.CheckSettledRequest, admin.CheckSettledResponse)
    verify = Call(admin.VerifyRequest, admin.VerifyResponse)
    get_schema = Call(admin.GetSchemaRequest, admin.GetSchemaResponse)
    extend_schema = Call(admin.ExtendSchemaRequest, admin.ExtendSchemaResponse)
    drain_shard = Call(admin.DrainShardRequest, admin.DrainShardResponse)
    remove_shard = Call(admin.RemoveShardRequest, admin.RemoveShardResponse)
    rebalance = Call(admin.RebalanceRequest, admin.RebalanceResponse)
    cancel_moves = Call(admin.CancelMovesRequest, admin.CancelMovesResponse)
    accept_loss = Call(admin.AcceptLossRequest, admin.AcceptLossResponse)
    read_placement = Call(admin.ReadPlacementRequest, admin.ReadPlacementResponse)
    place_masters = Call(admin.PlaceMastersRequest, admin.PlaceMastersResponse)
    set_groups = Call(admin.SetGroupsRequest, admin.SetGroupsResponse)
    list_users = Call(admin.ListUsersRequest, admin.ListUsersResponse)
    scan_user = Call(admin.ScanUserRequest, admin.ScanUserResponse)
    restore_object = Call(admin.RestoreObjectRequest, admin.RestoreObjectResponse)
    begin_load = Call(admin.BeginLoadRequest, admin.BeginLoadResponse)
    load_users = Call(admin.LoadUsersRequest, admin.LoadUsersResponse)
    load_associations = Call(admin.LoadAssociationsRequest, admin.LoadAssociationsResponse)
    load_records = Call(admin.LoadRecordsRequest, admin.LoadRecordsResponse)
    finish_load = Call(admin.FinishLoadRequest, admin.FinishLoadResponse)

    iter_feed = Rows(graph.FeedRequest, Object, "items")
    iter_objects = Rows(graph.ListObjectsRequest, Object, "objects")
    iter_objects_by_id = Rows(graph.GetObjectsRequest, Object, "objects")
    iter_associations = Rows(graph.ListAssociationsRequest, Association, "associations")
    iter_associations_by_end = Rows(graph.GetAssociationsRequest, Association, "associations")
    iter_neighbours = Rows(
        graph.ListNeighboursRequest, graph.ListNeighboursResponse.Neighbour, "neighbours")
    iter_mutual_friends = Rows(graph.MutualFriendsRequest, str, "users")
    iter_users = Rows(admin.ListUsersRequest, str, "users")

    def get_all_values(self, name: str, keys: Sequence[bytes]) -> tuple[int, list[bytes | None]]:
        """A dataset's live version, and its value for each key, however many calls that takes."""
        version = 0
        values: list[bytes | None] = []
        while version == 0 or len(values) < len(keys):
            wanted = keys[len(values):len(values) + MAX_KEYS_PER_CALL]
            page = self.get_values(dataset=name, keys=wanted, version=version)
            version = page.version
            values += [entry.value if entry.HasField("value") else None for entry in page.entries]
        return version, values
