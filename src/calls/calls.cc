#include "calls/calls.h"

namespace kith {

using v1::Request;

const std::string* SubjectOf(const Request& request) {
  switch (request.call_case()) {
    case Request::kAddUser:
      return &request.add_user().user();
    case Request::kDeleteUser:
      return &request.delete_user().user();
    case Request::kAddObject:
      return &request.add_object().user();
    case Request::kListObjects:
      return &request.list_objects().user();
    case Request::kCountObjects:
      return &request.count_objects().user();
    case Request::kWriteBatch:
      return &request.write_batch().user();
    case Request::kFeed:
      return &request.feed().user();
    case Request::kListNeighbours:
      return &request.list_neighbours().user();
    case Request::kMutualFriends:
      return &request.mutual_friends().user();
    case Request::kSuggestFriends:
      return &request.suggest_friends().user();
    case Request::kLocate:
      return &request.locate().user();
    case Request::kMoveUser:
      return &request.move_user().user();
    case Request::kScanUser:
      return &request.scan_user().user();
    case Request::kLoadAssociations:
      return &request.load_associations().user();
    case Request::kLoadRecords:
      return &request.load_records().user();
    case Request::kGetObject:
      return &request.get_object().id().user();
    case Request::kUpdateObject:
      return &request.update_object().id().user();
    case Request::kIncrementField:
      return &request.increment_field().id().user();
    case Request::kDeleteObject:
      return &request.delete_object().id().user();
    case Request::kAddAssociation:
      return &request.add_association().id1().user();
    case Request::kDeleteAssociation:
      return &request.delete_association().id1().user();
    case Request::kChangeAssociationType:
      return &request.change_association_type().id1().user();
    case Request::kGetAssociations:
      return &request.get_associations().id1().user();
    case Request::kListAssociations:
      return &request.list_associations().id1().user();
    case Request::kCountAssociations:
      return &request.count_associations().id1().user();
    case Request::kRestoreObject:
      return &request.restore_object().object().id().user();
    default:
      return nullptr;
  }
}

const std::string* SecondUserOf(const Request& request) {
  if (request.has_add_association()) return &request.add_association().id2().user();
  if (request.has_delete_association()) return &request.delete_association().id2().user();
  if (!request.has_change_association_type()) return nullptr;
  return &request.change_association_type().id2().user();
}

std::optional<uint64_t> LoadOf(const Request& request) {
  if (request.has_load_associations()) return request.load_associations().load();
  if (request.has_load_records()) return request.load_records().load();
  return std::nullopt;
}

std::string_view NameOf(Request::CallCase call) {
  const auto* field = Request::descriptor()->FindFieldByNumber(call);
  if (field == nullptr) return "Unknown";
  const std::string_view message = field->message_type()->name();
  return message.substr(0, message.rfind("Request"));
}

std::string* MutableRequestId(Request& request) {
  switch (request.call_case()) {
    case Request::kAddUser:
      return request.mutable_add_user()->mutable_request_id();
    case Request::kDeleteUser:
      return request.mutable_delete_user()->mutable_request_id();
    case Request::kAddObject:
      return request.mutable_add_object()->mutable_request_id();
    case Request::kUpdateObject:
      return request.mutable_update_object()->mutable_request_id();
    case Request::kIncrementField:
      return request.mutable_increment_field()->mutable_request_id();
    case Request::kDeleteObject:
      return request.mutable_delete_object()->mutable_request_id();
    case Request::kAddAssociation:
      return request.mutable_add_association()->mutable_request_id();
    case Request::kDeleteAssociation:
      return request.mutable_delete_association()->mutable_request_id();
    case Request::kChangeAssociationType:
      return request.mutable_change_association_type()->mutable_request_id();
    case Request::kWriteBatch:
      return request.mutable_write_batch()->mutable_request_id();
    case Request::kRestoreObject:
      return request.mutable_restore_object()->mutable_request_id();
    case Request::kBeginLoad:
      return request.mutable_begin_load()->mutable_request_id();
    case Request::kLoadAssociations:
      return request.mutable_load_associations()->mutable_request_id();
    case Request::kLoadRecords:
      return request.mutable_load_records()->mutable_request_id();
    case Request::kBeginPush:
      return request.mutable_begin_push()->mutable_request_id();
    case Request::kRollBackDataset:
      return request.mutable_roll_back_dataset()->mutable_request_id();
    case Request::kDropDataset:
      return request.mutable_drop_dataset()->mutable_request_id();
    default:
      return nullptr;
  }
}

const std::string& RequestIdOf(const Request& request) {
  switch (request.call_case()) {
    case Request::kAddUser:
      return request.add_user().request_id();
    case Request::kDeleteUser:
      return request.delete_user().request_id();
    case Request::kAddObject:
      return request.add_object().request_id();
    case Request::kUpdateObject:
      return request.update_object().request_id();
    case Request::kIncrementField:
      return request.increment_field().request_id();
    case Request::kDeleteObject:
      return request.delete_object().request_id();
    case Request::kAddAssociation:
      return request.add_association().request_id();
    case Request::kDeleteAssociation:
      return request.delete_association().request_id();
    case Request::kChangeAssociationType:
      return request.change_association_type().request_id();
    case Request::kWriteBatch:
      return request.write_batch().request_id();
    case Request::kRestoreObject:
      return request.restore_object().request_id();
    case Request::kBeginLoad:
      return request.begin_load().request_id();
    case Request::kLoadAssociations:
      return request.load_associations().request_id();
    case Request::kLoadRecords:
      return request.load_records().request_id();
    case Request::kBeginPush:
      return request.begin_push().request_id();
    case Request::kRollBackDataset:
      return request.roll_back_dataset().request_id();
    case Request::kDropDataset:
      return request.drop_dataset().request_id();
    default:
      return v1::AddUserRequest::default_instance().request_id();
  }
}

bool IsCritical(const Request& request) {
  switch (request.call_case()) {
    case Request::kGetObject:
      return request.get_object().critical();
    case Request::kGetObjects:
      return request.get_objects().critical();
    case Request::kListObjects:
      return request.list_objects().critical();
    case Request::kCountObjects:
      return request.count_objects().critical();
    case Request::kGetAssociations:
      return request.get_associations().critical();
    case Request::kListAssociations:
      return request.list_associations().critical();
    case Request::kCountAssociations:
      return request.count_associations().critical();
    case Request::kFeed:
      return request.feed().critical();
    case Request::kListNeighbours:
      return request.list_neighbours().critical();
    case Request::kMutualFriends:
      return request.mutual_friends().critical();
    case Request::kSuggestFriends:
      return request.suggest_friends().critical();
    case Request::kScanUser:
      return request.scan_user().critical();
    default:
      return false;
  }
}

}  // namespace kith
