"""Generated from proto/kith/v1 by tools/calls/generate.py. Do not edit."""
from kith.methods import Call, Rows
from kith.transport import Transport
from kith.v1 import admin_pb2, dataset_pb2, graph_pb2, types_pb2


class Calls(Transport):
    """A typed method for each call, which takes the fields of its request as keywords."""

    add_user = Call(
        graph_pb2.AddUserRequest, graph_pb2.AddUserResponse)
    delete_user = Call(
        graph_pb2.DeleteUserRequest, graph_pb2.DeleteUserResponse)
    add_object = Call(
        graph_pb2.AddObjectRequest, graph_pb2.AddObjectResponse)
    get_object = Call(
        graph_pb2.GetObjectRequest, graph_pb2.GetObjectResponse)
    get_objects = Call(
        graph_pb2.GetObjectsRequest, graph_pb2.GetObjectsResponse)
    iter_objects_by_id = Rows(
        graph_pb2.GetObjectsRequest,
        types_pb2.Object, "objects")
    update_object = Call(
        graph_pb2.UpdateObjectRequest, graph_pb2.UpdateObjectResponse)
    increment_field = Call(
        graph_pb2.IncrementFieldRequest, graph_pb2.IncrementFieldResponse)
    delete_object = Call(
        graph_pb2.DeleteObjectRequest, graph_pb2.DeleteObjectResponse)
    list_objects = Call(
        graph_pb2.ListObjectsRequest, graph_pb2.ListObjectsResponse)
    iter_objects = Rows(
        graph_pb2.ListObjectsRequest,
        types_pb2.Object, "objects")
    count_objects = Call(
        graph_pb2.CountObjectsRequest, graph_pb2.CountObjectsResponse)
    deliver_object = Call(
        graph_pb2.DeliverObjectRequest, graph_pb2.DeliverObjectResponse)
    label_object = Call(
        graph_pb2.LabelObjectRequest, graph_pb2.LabelObjectResponse)
    resolve_names = Call(
        graph_pb2.ResolveNamesRequest, graph_pb2.ResolveNamesResponse)
    iter_named = Rows(
        graph_pb2.ResolveNamesRequest,
        graph_pb2.ResolveNamesResponse.Named, "named")
    list_tagged = Call(
        graph_pb2.ListTaggedRequest, graph_pb2.ListTaggedResponse)
    iter_tagged = Rows(
        graph_pb2.ListTaggedRequest,
        types_pb2.Object, "objects")
    add_association = Call(
        graph_pb2.AddAssociationRequest, graph_pb2.AddAssociationResponse)
    delete_association = Call(
        graph_pb2.DeleteAssociationRequest, graph_pb2.DeleteAssociationResponse)
    change_association_type = Call(
        graph_pb2.ChangeAssociationTypeRequest, graph_pb2.ChangeAssociationTypeResponse)
    get_associations = Call(
        graph_pb2.GetAssociationsRequest, graph_pb2.GetAssociationsResponse)
    iter_associations_by_end = Rows(
        graph_pb2.GetAssociationsRequest,
        types_pb2.Association, "associations")
    list_associations = Call(
        graph_pb2.ListAssociationsRequest, graph_pb2.ListAssociationsResponse)
    iter_associations = Rows(
        graph_pb2.ListAssociationsRequest,
        types_pb2.Association, "associations")
    count_associations = Call(
        graph_pb2.CountAssociationsRequest, graph_pb2.CountAssociationsResponse)
    write_batch = Call(
        graph_pb2.WriteBatchRequest, graph_pb2.WriteBatchResponse)
    feed = Call(
        graph_pb2.FeedRequest, graph_pb2.FeedResponse)
    iter_feed = Rows(
        graph_pb2.FeedRequest,
        types_pb2.Object, "items")
    list_neighbours = Call(
        graph_pb2.ListNeighboursRequest, graph_pb2.ListNeighboursResponse)
    iter_neighbours = Rows(
        graph_pb2.ListNeighboursRequest,
        graph_pb2.ListNeighboursResponse.Neighbour, "neighbours")
    mutual_friends = Call(
        graph_pb2.MutualFriendsRequest, graph_pb2.MutualFriendsResponse)
    iter_mutual_friends = Rows(
        graph_pb2.MutualFriendsRequest,
        str, "users")
    suggest_friends = Call(
        graph_pb2.SuggestFriendsRequest, graph_pb2.SuggestFriendsResponse)
    known_followers = Call(
        graph_pb2.KnownFollowersRequest, graph_pb2.KnownFollowersResponse)
    iter_known_followers = Rows(
        graph_pb2.KnownFollowersRequest,
        types_pb2.Object, "followers")
    thread = Call(
        graph_pb2.ThreadRequest, graph_pb2.ThreadResponse)
    route_users = Call(
        graph_pb2.RouteUsersRequest, graph_pb2.RouteUsersResponse)
    get_status = Call(
        admin_pb2.GetStatusRequest, admin_pb2.GetStatusResponse)
    locate = Call(
        admin_pb2.LocateRequest, admin_pb2.LocateResponse)
    move_user = Call(
        admin_pb2.MoveUserRequest, admin_pb2.MoveUserResponse)
    check_settled = Call(
        admin_pb2.CheckSettledRequest, admin_pb2.CheckSettledResponse)
    verify = Call(
        admin_pb2.VerifyRequest, admin_pb2.VerifyResponse)
    get_schema = Call(
        admin_pb2.GetSchemaRequest, admin_pb2.GetSchemaResponse)
    extend_schema = Call(
        admin_pb2.ExtendSchemaRequest, admin_pb2.ExtendSchemaResponse)
    drain_shard = Call(
        admin_pb2.DrainShardRequest, admin_pb2.DrainShardResponse)
    remove_shard = Call(
        admin_pb2.RemoveShardRequest, admin_pb2.RemoveShardResponse)
    rebalance = Call(
        admin_pb2.RebalanceRequest, admin_pb2.RebalanceResponse)
    cancel_moves = Call(
        admin_pb2.CancelMovesRequest, admin_pb2.CancelMovesResponse)
    accept_loss = Call(
        admin_pb2.AcceptLossRequest, admin_pb2.AcceptLossResponse)
    read_placement = Call(
        admin_pb2.ReadPlacementRequest, admin_pb2.ReadPlacementResponse)
    place_masters = Call(
        admin_pb2.PlaceMastersRequest, admin_pb2.PlaceMastersResponse)
    set_groups = Call(
        admin_pb2.SetGroupsRequest, admin_pb2.SetGroupsResponse)
    list_users = Call(
        admin_pb2.ListUsersRequest, admin_pb2.ListUsersResponse)
    iter_users = Rows(
        admin_pb2.ListUsersRequest,
        str, "users")
    scan_user = Call(
        admin_pb2.ScanUserRequest, admin_pb2.ScanUserResponse)
    restore_object = Call(
        admin_pb2.RestoreObjectRequest, admin_pb2.RestoreObjectResponse)
    begin_load = Call(
        admin_pb2.BeginLoadRequest, admin_pb2.BeginLoadResponse)
    load_users = Call(
        admin_pb2.LoadUsersRequest, admin_pb2.LoadUsersResponse)
    load_associations = Call(
        admin_pb2.LoadAssociationsRequest, admin_pb2.LoadAssociationsResponse)
    load_records = Call(
        admin_pb2.LoadRecordsRequest, admin_pb2.LoadRecordsResponse)
    finish_load = Call(
        admin_pb2.FinishLoadRequest, admin_pb2.FinishLoadResponse)
    get_value = Call(
        dataset_pb2.GetValueRequest, dataset_pb2.GetValueResponse)
    get_values = Call(
        dataset_pb2.GetValuesRequest, dataset_pb2.GetValuesResponse)
    list_datasets = Call(
        dataset_pb2.ListDatasetsRequest, dataset_pb2.ListDatasetsResponse)
    begin_push = Call(
        dataset_pb2.BeginPushRequest, dataset_pb2.BeginPushResponse)
    push_chunk = Call(
        dataset_pb2.PushChunkRequest, dataset_pb2.PushChunkResponse)
    commit_push = Call(
        dataset_pb2.CommitPushRequest, dataset_pb2.CommitPushResponse)
    roll_back_dataset = Call(
        dataset_pb2.RollBackDatasetRequest, dataset_pb2.RollBackDatasetResponse)
    drop_dataset = Call(
        dataset_pb2.DropDatasetRequest, dataset_pb2.DropDatasetResponse)
    read_chunk = Call(
        dataset_pb2.ReadChunkRequest, dataset_pb2.ReadChunkResponse)
