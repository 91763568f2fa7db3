#include "ops/records.h"

namespace kith::ops {
namespace {

void SetId(const graphfile::Endpoint& end, v1::ObjectId& id) {
  id.set_user(end.user);
  id.set_item(end.item);
}

}  // namespace

const AssociationType& LeadingType(const AssociationType& type, const Schema& schema) {
  const AssociationType& inverse = schema.association_types()[type.inverse.value_or(type.number)];
  if (type.local != inverse.local) return type.local ? type : inverse;
  return type.name <= inverse.name ? type : inverse;
}

graphfile::Record RecordOf(const v1::Object& object) {
  graphfile::Fields fields(object.fields().begin(), object.fields().end());
  std::vector<std::string> audience(object.audience().begin(), object.audience().end());
  if (object.id().item() == kProfileItem) {
    return graphfile::UserRecord{object.id().user(), object.time(),       object.version(),
                                 std::move(fields),  std::move(audience), object.visible_to()};
  }
  std::optional<graphfile::Endpoint> ref;
  if (object.has_ref()) ref = {object.ref().user(), object.ref().item()};
  return graphfile::ObjectRecord{object.id().user(),  object.id().item(),  object.type(),
                                 object.time(),       object.version(),    std::move(fields),
                                 std::move(audience), object.visible_to(), std::move(ref)};
}

graphfile::AssociationRecord RecordOf(const v1::Association& association) {
  return {.id1 = {association.id1().user(), association.id1().item()},
          .id2 = {association.id2().user(), association.id2().item()},
          .type = association.type(),
          .time = association.time(),
          .fields = {association.fields().begin(), association.fields().end()}};
}

v1::Request RequestOf(const graphfile::UserRecord& record) {
  return RequestOf(graphfile::ObjectRecord{record.id, kProfileItem, std::string(kProfileType),
                                           record.time, record.version, record.fields,
                                           record.audience, record.visible_to});
}

v1::Request RequestOf(const graphfile::ObjectRecord& record) {
  v1::Request request;
  request.mutable_restore_object()->set_assign_item(!record.item);
  v1::Object& object = *request.mutable_restore_object()->mutable_object();
  SetId({record.user, record.item.value_or(kProfileItem)}, *object.mutable_id());
  object.set_type(record.type);
  object.set_time(record.time.value_or(0));
  object.set_version(record.version.value_or(1));
  for (const auto& [name, value] : record.fields) (*object.mutable_fields())[name] = value;
  object.mutable_audience()->Add(record.audience.begin(), record.audience.end());
  object.set_visible_to(record.visible_to);
  if (record.ref) SetId(*record.ref, *object.mutable_ref());
  return request;
}

v1::Request RequestOf(const graphfile::AssociationRecord& record) {
  v1::Request request;
  v1::AddAssociationRequest& call = *request.mutable_add_association();
  SetId(record.id1, *call.mutable_id1());
  call.set_type(record.type);
  SetId(record.id2, *call.mutable_id2());
  call.set_time(record.time.value_or(0));
  for (const auto& [name, value] : record.fields) (*call.mutable_fields())[name] = value;
  call.set_create_missing_users(true);
  call.set_if_missing(true);
  return request;
}

}  // namespace kith::ops
