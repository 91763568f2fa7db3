#include "calls/validate.h"

#include <algorithm>
#include <set>

#include "base/ids.h"
#include "base/limits.h"
#include "calls/calls.h"
#include "datasets/format/layout.h"

namespace kith {
namespace {

using v1::Request;
using Fields = google::protobuf::Map<std::string, std::string>;
using Strings = google::protobuf::RepeatedPtrField<std::string>;

// Collects the first fault of one call.
class Checker {
 public:
  explicit Checker(const Schema& schema) : schema_(schema) {}

  Verdict verdict() && { return std::move(verdict_); }

  void Check(const Request& request) {
    if (const std::string* user = SubjectOf(request)) User(*user);
    AtMost(RequestIdOf(request).size(), kMaxRequestIdBytes, "bytes in a request id");
    if (request.call_case() == Request::CALL_NOT_SET) {
      Note(InvalidArgument("the request is empty, or of a kind that this server does not know"));
    }
    CheckWrite(request);
    CheckRead(request);
    CheckQuery(request);
    CheckAdmin(request);
    CheckDataset(request);
  }

  void Content(const Fields& fields, const Strings& audience) {
    AtMost(audience.size(), kMaxAudienceUsers, "users in an audience");
    size_t bytes = FieldBytes(fields);
    for (const std::string& user : audience) {
      User(user);
      bytes += user.size();
    }
    AtMost(bytes, kMaxObjectBytes, "bytes in an object");
  }

 private:
  void Note(Status status) {
    if (verdict_.status.ok()) verdict_.status = std::move(status);
  }

  void AtMost(uint64_t count, uint64_t limit, std::string_view what) {
    if (count > limit) Note(InvalidArgument("{} {}; the limit is {}", count, what, limit));
  }

  void User(const std::string& user) { Note(ValidateUserId(user)); }

  void FieldName(const std::string& name) {
    if (name.empty()) Note(InvalidArgument("a field name cannot be empty"));
    if (!IsUtf8(name)) Note(InvalidArgument("field name {} is not UTF-8", Quote(name)));
    AtMost(name.size(), kMaxFieldNameBytes, "bytes in a field name");
  }

  void FieldNames(const Strings& names) {
    AtMost(names.size(), kMaxFields, "fields");
    for (const std::string& name : names) FieldName(name);
  }

  size_t FieldBytes(const Fields& fields) {
    AtMost(fields.size(), kMaxFields, "fields");
    size_t bytes = 0;
    for (const auto& [name, value] : fields) {
      FieldName(name);
      bytes += name.size() + value.size();
    }
    return bytes;
  }

  void Ids(const google::protobuf::RepeatedPtrField<v1::ObjectId>& ids) {
    AtMost(ids.size(), kMaxPageRows, "ids in one call");
    for (const v1::ObjectId& id : ids) User(id.user());
  }

  void Limit(uint32_t limit) { AtMost(limit, kMaxPageRows, "rows in a page"); }

  void NoteUnknown(Status status) {
    if (verdict_.status.ok() && !status.ok()) verdict_ = {std::move(status), true};
  }

  void ObjectType(const std::string& name) {
    if (name == kProfileType) {
      Note(InvalidArgument("type 'profile' cannot be used here: each user has exactly one"));
    }
    NoteUnknown(schema_.FindObjectType(name).status());
  }

  // An unknown type stands in as one without an inverse.
  const AssociationType& EdgeType(const std::string& name) {
    static const AssociationType kUnknown;
    const StatusOr<const AssociationType*> type = schema_.FindAssociationType(name);
    NoteUnknown(type.status());
    return type.ok() ? **type : kUnknown;
  }

  void LocalType(const std::string& name) {
    if (!EdgeType(name).local) Note(InvalidArgument("type {} is not local", Quote(name)));
  }

  void Edge(const v1::ObjectId& id1, const std::string& name, const v1::ObjectId& id2) {
    User(id2.user());
    const AssociationType& type = EdgeType(name);
    if (!type.inverse) return;
    if (in_batch_) {
      Note(InvalidArgument("a batch cannot write type {}, which has an inverse", Quote(name)));
    }
    const bool local = type.local || schema_.association_types()[*type.inverse].local;
    if (local && (id1.item() != kProfileItem || id2.item() != kProfileItem)) {
      Note(InvalidArgument("type {} joins users only, not their objects", Quote(name)));
    }
  }

  // Checks a write that a batch may also hold, and returns its owner. `Write` is v1::Request or
  // v1::WriteBatchRequest::Write.
  template <typename Write>
  const std::string* CheckBatchable(const Write& write) {
    if (write.has_add_object()) {
      const auto& call = write.add_object();
      ObjectType(call.type());
      Content(call.fields(), call.audience());
      return &call.user();
    }
    if (write.has_update_object()) {
      const auto& call = write.update_object();
      Content(call.set_fields(), call.audience().users());
      FieldNames(call.remove_fields());
      return &call.id().user();
    }
    if (write.has_increment_field()) {
      FieldName(write.increment_field().field());
      return &write.increment_field().id().user();
    }
    if (write.has_delete_object()) {
      if (write.delete_object().id().item() == kProfileItem) {
        Note(InvalidArgument("a profile cannot be deleted by itself: delete the user"));
      }
      return &write.delete_object().id().user();
    }
    if (write.has_add_association()) {
      const auto& call = write.add_association();
      Edge(call.id1(), call.type(), call.id2());
      AtMost(FieldBytes(call.fields()), kMaxAssociationBytes, "bytes in an association");
      return &call.id1().user();
    }
    if (write.has_delete_association()) {
      const auto& call = write.delete_association();
      Edge(call.id1(), call.type(), call.id2());
      return &call.id1().user();
    }
    if (write.has_change_association_type()) {
      const auto& call = write.change_association_type();
      Edge(call.id1(), call.type(), call.id2());
      Edge(call.id1(), call.new_type(), call.id2());
      return &call.id1().user();
    }
    return nullptr;
  }

  void CheckWrite(const Request& request) {
    CheckBatchable(request);
    if (request.has_add_user()) Content(request.add_user().fields(), {});
    if (!request.has_write_batch()) return;
    const v1::WriteBatchRequest& batch = request.write_batch();
    AtMost(batch.writes_size(), kMaxBatchWrites, "writes in a batch");
    in_batch_ = true;
    for (const auto& write : batch.writes()) {
      const std::string* owner = CheckBatchable(write);
      if (owner == nullptr) {
        Note(InvalidArgument("a write in the batch is empty"));
      } else if (*owner != batch.user()) {
        Note(InvalidArgument("a batch for user {} cannot write to user {}", Quote(batch.user()),
                             Quote(*owner)));
      } else if (write.add_association().create_missing_users()) {
        Note(InvalidArgument("a batch cannot use create_missing_users"));
      }
    }
  }

  void CheckRead(const Request& request) {
    switch (request.call_case()) {
      case Request::kGetObject:
        return FieldNames(request.get_object().fields());
      case Request::kGetObjects:
        Ids(request.get_objects().ids());
        return FieldNames(request.get_objects().fields());
      case Request::kListObjects:
        ObjectType(request.list_objects().type());
        return Page(request.list_objects());
      case Request::kCountObjects:
        return ObjectType(request.count_objects().type());
      case Request::kGetAssociations:
        EdgeType(request.get_associations().type());
        Ids(request.get_associations().id2s());
        return FieldNames(request.get_associations().fields());
      case Request::kListAssociations:
        EdgeType(request.list_associations().type());
        AtMost(request.list_associations().position(), kMaxPagePosition,
               "rows to skip (a cursor goes further)");
        return Page(request.list_associations());
      case Request::kCountAssociations:
        EdgeType(request.count_associations().type());
        return;
      default:
        return;
    }
  }

  template <typename Call>
  void Page(const Call& call) {
    Limit(call.limit());
    FieldNames(call.fields());
  }

  void CheckQuery(const Request& request) {
    if (request.has_feed()) {
      const v1::FeedRequest& feed = request.feed();
      AtMost(feed.edge_types_size() + feed.object_types_size(), kMaxFeedTypes, "types in a feed");
      for (const std::string& type : feed.edge_types()) LocalType(type);
      for (const std::string& type : feed.object_types()) ObjectType(type);
      Page(feed);
    } else if (request.has_list_neighbours()) {
      if (!request.list_neighbours().type().empty()) EdgeType(request.list_neighbours().type());
      Page(request.list_neighbours());
    } else if (request.has_mutual_friends()) {
      User(request.mutual_friends().other());
      if (!request.mutual_friends().type().empty()) LocalType(request.mutual_friends().type());
      Limit(request.mutual_friends().limit());
    } else if (request.has_suggest_friends()) {
      if (!request.suggest_friends().type().empty()) LocalType(request.suggest_friends().type());
      Limit(request.suggest_friends().limit());
    } else if (request.has_route_users()) {
      CheckRouting(request.route_users());
    }
  }

  void CheckRouting(const v1::RouteUsersRequest& call) {
    AtMost(call.users_size(), kMaxPageRows, "users in one call");
    for (const std::string& user : call.users()) User(user);
    AtMost(call.servers_size(), kMaxRoutedServers, "servers");
    std::set<std::string_view> names;
    for (const auto& server : call.servers()) {
      AtMost(server.name().size(), kMaxServerNameBytes, "bytes in a server's name");
      if (server.name().empty()) Note(InvalidArgument("a server's name cannot be empty"));
      if (!names.insert(server.name()).second) {
        Note(InvalidArgument("server {} is listed twice", Quote(server.name())));
      }
    }
  }

  void CheckAdmin(const Request& request) {
    Limit(request.list_users().limit());
    Limit(request.scan_user().limit());
    AtMost(request.finish_load().item_floor(), kMaxLoadedItem, "as an item number");
    if (request.has_restore_object()) {
      const v1::Object& object = request.restore_object().object();
      Content(object.fields(), object.audience());
      const bool assigned = request.restore_object().assign_item();
      if (assigned || object.id().item() != kProfileItem) ObjectType(object.type());
      if (!assigned) AtMost(object.id().item(), kMaxRestoredItem, "as an item number");
    } else if (request.has_load_records()) {
      CheckRecords(request.load_records());
    } else if (request.has_load_users()) {
      AtMost(request.load_users().users_size(), kMaxPageRows, "users in one call");
      for (const auto& user : request.load_users().users()) User(user.user());
    } else if (request.has_set_groups()) {
      AtMost(request.set_groups().users_size(), kMaxPageRows, "users in one call");
      for (const auto& user : request.set_groups().users()) User(user.user());
    } else if (request.has_place_masters()) {
      for (const auto& move : request.place_masters().moves()) User(move.user());
    } else if (request.has_load_associations()) {
      const v1::LoadAssociationsRequest& load = request.load_associations();
      EdgeType(load.type());
      AtMost(load.others_size(), kMaxPageRows, "associations in one call");
      for (const std::string& user : load.others()) User(user);
      if (load.others_size() != load.times_size()) {
        Note(InvalidArgument("there must be one time for each association"));
      }
    }
  }

  void CheckRecords(const v1::LoadRecordsRequest& load) {
    const auto own = [&](const v1::ObjectId& id) {
      AtMost(id.item(), kMaxLoadedItem, "as an item number");
      if (id.user() == load.user()) return;
      Note(InvalidArgument("the records of user {} cannot hold one of user {}", Quote(load.user()),
                           Quote(id.user())));
    };
    AtMost(load.next_item(), kMaxLoadedItem, "as an item number");
    AtMost(load.objects_size(), kMaxPageRows, "objects in one call");
    AtMost(load.associations_size(), kMaxPageRows, "associations in one call");
    for (const v1::Object& object : load.objects()) {
      own(object.id());
      if (object.id().item() != kProfileItem) ObjectType(object.type());
      Content(object.fields(), object.audience());
    }
    for (const v1::Association& half : load.associations()) {
      own(half.id1());
      Edge(half.id1(), half.type(), half.id2());
      AtMost(FieldBytes(half.fields()), kMaxAssociationBytes, "bytes in an association");
    }
  }

  void DatasetName(const std::string& name) { Note(ValidateName("dataset name", name)); }

  void CheckDataset(const Request& request) {
    switch (request.call_case()) {
      case Request::kGetValue:
        DatasetName(request.get_value().dataset());
        return Note(ValidateDatasetKey(request.get_value().key()));
      case Request::kGetValues:
        DatasetName(request.get_values().dataset());
        AtMost(request.get_values().keys_size(), kMaxPageRows, "keys in one call");
        for (const std::string& key : request.get_values().keys()) Note(ValidateDatasetKey(key));
        return;
      case Request::kBeginPush:
        DatasetName(request.begin_push().dataset());
        AtMost(request.begin_push().keep(), kMaxKeptVersions, "versions to keep");
        AtMost(request.begin_push().version(), kMaxRestoredItem, "as a version");
        return Note(ValidateManifest(request.begin_push().manifest()));
      case Request::kPushChunk:
        return AtMost(request.push_chunk().bytes().size(), kChunkPieceBytes, "bytes in a piece");
      case Request::kRollBackDataset:
        return DatasetName(request.roll_back_dataset().dataset());
      case Request::kDropDataset:
        return DatasetName(request.drop_dataset().dataset());
      case Request::kReadChunk:
        return DatasetName(request.read_chunk().dataset());
      default:
        return;
    }
  }

  const Schema& schema_;
  Verdict verdict_;
  bool in_batch_ = false;
};

template <typename Call>
const std::string* OrderingUser(const Call& call, bool has_inverse) {
  return has_inverse ? &std::min(call.id1().user(), call.id2().user()) : &call.id1().user();
}

}  // namespace

Verdict Validate(const Request& request, const Schema& schema) {
  Checker checker(schema);
  checker.Check(request);
  return std::move(checker).verdict();
}

Status ValidateObjectSize(const v1::Object& object) {
  static const Schema kNoTypes;
  Checker checker(kNoTypes);
  checker.Content(object.fields(), object.audience());
  return std::move(checker).verdict().status;
}

const std::string* OwnerOf(const Request& request, const Schema& schema) {
  const auto has_inverse = [&](const std::string& type) {
    return schema.association_type(type).inverse.has_value();
  };
  if (request.has_add_association()) {
    return OrderingUser(request.add_association(), has_inverse(request.add_association().type()));
  }
  if (request.has_delete_association()) {
    const auto& call = request.delete_association();
    return OrderingUser(call, has_inverse(call.type()));
  }
  if (request.has_change_association_type()) {
    const auto& call = request.change_association_type();
    return OrderingUser(call, has_inverse(call.type()) || has_inverse(call.new_type()));
  }
  return SubjectOf(request);
}

}  // namespace kith
