// Pairs each request message with its response and with its case of v1::Request.
#pragma once

#include "kith/v1/stream.pb.h"

namespace kith {

template <typename Request>
struct CallTraits;

// The generic form: any call.
template <>
struct CallTraits<v1::Request> {
  using Response = v1::Response;
  static v1::Request& In(v1::Request& request) { return request; }
  static Response* In(v1::Response& response) { return &response; }
};

// In() gives the message's place in its wrapper; null if a response is of another kind.
#define KITH_CALL(Name, field)                                                                \
  template <>                                                                                 \
  struct CallTraits<v1::Name##Request> {                                                      \
    using Response = v1::Name##Response;                                                      \
    static v1::Name##Request& In(v1::Request& request) { return *request.mutable_##field(); } \
    static Response* In(v1::Response& response) {                                             \
      return response.has_##field() ? response.mutable_##field() : nullptr;                   \
    }                                                                                         \
  };

KITH_CALL(AddUser, add_user)
KITH_CALL(DeleteUser, delete_user)
KITH_CALL(AddObject, add_object)
KITH_CALL(GetObject, get_object)
KITH_CALL(GetObjects, get_objects)
KITH_CALL(UpdateObject, update_object)
KITH_CALL(IncrementField, increment_field)
KITH_CALL(DeleteObject, delete_object)
KITH_CALL(ListObjects, list_objects)
KITH_CALL(CountObjects, count_objects)
KITH_CALL(AddAssociation, add_association)
KITH_CALL(DeleteAssociation, delete_association)
KITH_CALL(ChangeAssociationType, change_association_type)
KITH_CALL(GetAssociations, get_associations)
KITH_CALL(ListAssociations, list_associations)
KITH_CALL(CountAssociations, count_associations)
KITH_CALL(WriteBatch, write_batch)
KITH_CALL(Feed, feed)
KITH_CALL(ListNeighbours, list_neighbours)
KITH_CALL(MutualFriends, mutual_friends)
KITH_CALL(SuggestFriends, suggest_friends)
KITH_CALL(RouteUsers, route_users)
KITH_CALL(GetStatus, get_status)
KITH_CALL(Locate, locate)
KITH_CALL(MoveUser, move_user)
KITH_CALL(CheckSettled, check_settled)
KITH_CALL(Verify, verify)
KITH_CALL(GetSchema, get_schema)
KITH_CALL(ExtendSchema, extend_schema)
KITH_CALL(DrainShard, drain_shard)
KITH_CALL(RemoveShard, remove_shard)
KITH_CALL(Rebalance, rebalance)
KITH_CALL(CancelMoves, cancel_moves)
KITH_CALL(AcceptLoss, accept_loss)
KITH_CALL(ListUsers, list_users)
KITH_CALL(ScanUser, scan_user)
KITH_CALL(RestoreObject, restore_object)
KITH_CALL(BeginLoad, begin_load)
KITH_CALL(LoadUsers, load_users)
KITH_CALL(LoadAssociations, load_associations)
KITH_CALL(FinishLoad, finish_load)
KITH_CALL(ReadPlacement, read_placement)
KITH_CALL(PlaceMasters, place_masters)
KITH_CALL(SetGroups, set_groups)
KITH_CALL(LoadRecords, load_records)
KITH_CALL(GetValue, get_value)
KITH_CALL(GetValues, get_values)
KITH_CALL(ListDatasets, list_datasets)
KITH_CALL(BeginPush, begin_push)
KITH_CALL(PushChunk, push_chunk)
KITH_CALL(CommitPush, commit_push)
KITH_CALL(RollBackDataset, roll_back_dataset)
KITH_CALL(DropDataset, drop_dataset)
KITH_CALL(ReadChunk, read_chunk)

#undef KITH_CALL

// ResponseOf<v1::FeedRequest> is v1::FeedResponse.
template <typename Request>
using ResponseOf = typename CallTraits<Request>::Response;

}  // namespace kith
