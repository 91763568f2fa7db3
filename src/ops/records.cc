#include "ops/records.h"

#include "calls/labels.h"

namespace kith::ops {
namespace {

void SetId(const graphfile::Endpoint& end, v1::ObjectId& id) {
  id.set_user(end.user);
  id.set_item(end.item);
}

std::optional<int64_t> UnlessZero(int64_t time) {
  return time != 0 ? std::optional(time) : std::nullopt;
}

graphfile::RetentionRecord RecordOfRetention(const v1::Retention& retention) {
  return {retention.keep_newest(), retention.is_private()};
}

void SetRetention(const graphfile::RetentionRecord& record, v1::Retention& retention) {
  retention.set_keep_newest(record.keep_newest);
  retention.set_is_private(record.is_private);
}

}  // namespace

const AssociationType& LeadingType(const AssociationType& type, const Schema& schema) {
  const AssociationType& inverse = schema.association_type(type.inverse.value_or(type.number));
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
  return graphfile::ObjectRecord{object.id().user(),  object.id().item(),
                                 object.type(),       object.time(),
                                 object.version(),    std::move(fields),
                                 std::move(audience), object.visible_to(),
                                 std::move(ref),      UnlessZero(object.expires()),
                                 object.sender()};
}

graphfile::Record RecordOf(const v1::Association& association, const Schema& schema) {
  graphfile::Endpoint id1{association.id1().user(), association.id1().item()};
  if (const uint32_t type = schema.association_type(association.type()).number;
      type == kNameType || type == kTagType) {
    return graphfile::LabelRecord{std::move(id1), type == kNameType, LabelIn(association)};
  }
  return graphfile::AssociationRecord{
      .id1 = std::move(id1),
      .id2 = {association.id2().user(), association.id2().item()},
      .type = association.type(),
      .time = association.time(),
      .fields = {association.fields().begin(), association.fields().end()},
      .expires = UnlessZero(association.expires())};
}

std::vector<graphfile::Record> RecordsOf(const v1::Schema& types) {
  std::vector<graphfile::Record> records;
  const Schema schema(types);
  for (const std::string& name : types.object_types()) {
    const Retention retention = schema.RetentionOf(schema.object_type(name));
    records.emplace_back(
        graphfile::ObjectTypeRecord{name, {retention.keep_newest, retention.is_private}});
  }
  // A file must define a type before one that excludes it.
  for (const bool excludes : {false, true}) {
    for (const v1::AssociationType& type : types.association_types()) {
      if (schema.association_type(type.name()).excludes.empty() == excludes) continue;
      records.emplace_back(
          graphfile::AssociationTypeRecord{type.name(),
                                           type.inverse(),
                                           type.local(),
                                           {type.excludes().begin(), type.excludes().end()},
                                           RecordOfRetention(type.retention())});
    }
  }
  return records;
}

v1::Schema SchemaOf(const graphfile::ObjectTypeRecord& record) {
  v1::Schema schema;
  schema.add_object_types(record.name);
  if (record.retention == graphfile::RetentionRecord()) return schema;
  v1::Schema::ObjectRetention& retention = *schema.add_retentions();
  retention.set_object_type(record.name);
  SetRetention(record.retention, *retention.mutable_retention());
  return schema;
}

v1::Schema SchemaOf(const graphfile::AssociationTypeRecord& record) {
  v1::Schema schema;
  v1::AssociationType& type = *schema.add_association_types();
  type.set_name(record.name);
  type.set_inverse(record.inverse);
  type.set_local(record.local);
  type.mutable_excludes()->Add(record.excludes.begin(), record.excludes.end());
  SetRetention(record.retention, *type.mutable_retention());
  return schema;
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
  object.set_expires(record.expires.value_or(0));
  object.set_sender(record.sender);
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
  call.set_expires(record.expires.value_or(0));
  return request;
}

v1::Request RequestOf(const graphfile::LabelRecord& record) {
  v1::Request request;
  v1::LabelObjectRequest& call = *request.mutable_label_object();
  SetId(record.id, *call.mutable_id());
  record.is_name ? call.add_add_names(record.label) : call.add_add_tags(record.label);
  return request;
}

}  // namespace kith::ops
