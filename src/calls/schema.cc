#include "calls/schema.h"

#include <algorithm>

#include <absl/strings/ascii.h>

#include "base/check.h"
#include "base/ids.h"
#include "base/limits.h"
#include "calls/errors.h"

namespace kith {
namespace {

Status ValidateTypeName(std::string_view name) { return ValidateName("type name", name); }

v1::AssociationType MakeType(std::string_view name, std::string_view inverse, bool local) {
  v1::AssociationType type;
  type.set_name(std::string(name));
  type.set_inverse(std::string(inverse));
  type.set_local(local);
  return type;
}

const v1::AssociationType* Find(const v1::Schema& schema, const std::string& name) {
  for (const v1::AssociationType& type : schema.association_types()) {
    if (type.name() == name) return &type;
  }
  return nullptr;
}

Status Conflict(const v1::AssociationType& existing) {
  return FailedPrecondition(
      "association type {} already exists ({}, {}local), and changing it would corrupt its data",
      Quote(existing.name()),
      existing.inverse().empty() ? "no inverse" : "inverse " + Quote(existing.inverse()),
      existing.local() ? "" : "not ");
}

Status AddListedType(v1::Schema& schema, const v1::AssociationType& type) {
  KITH_RETURN_IF_ERROR(ValidateTypeName(type.name()));
  if (!type.inverse().empty()) KITH_RETURN_IF_ERROR(ValidateTypeName(type.inverse()));
  if (type.local() && type.inverse().empty()) {
    return InvalidArgument("local type {} needs an inverse", Quote(type.name()));
  }
  const v1::AssociationType* existing = Find(schema, type.name());
  if (existing == nullptr) {
    *schema.add_association_types() = MakeType(type.name(), type.inverse(), type.local());
  } else if (existing->inverse() != type.inverse() || existing->local() != type.local()) {
    return Conflict(*existing);
  }
  return OkStatus();
}

Status CheckSize(const v1::Schema& schema) {
  const size_t size = schema.object_types_size() + schema.association_types_size();
  if (size <= kMaxSchemaTypes) return OkStatus();
  return InvalidArgument("a schema has at most {} types", kMaxSchemaTypes);
}

}  // namespace

Schema::Schema(const v1::Schema& schema) {
  for (const std::string& name : schema.object_types()) {
    object_numbers_.emplace(name, object_numbers_.size());
    object_names_.push_back(name);
  }
  for (const v1::AssociationType& type : schema.association_types()) {
    association_numbers_.emplace(type.name(), association_numbers_.size());
  }
  for (const v1::AssociationType& type : schema.association_types()) {
    AssociationType indexed{type.name(), association_numbers_.at(type.name()), {}, type.local()};
    if (!type.inverse().empty()) indexed.inverse = association_numbers_.at(type.inverse());
    if (type.local()) local_types_.push_back(indexed.number);
    association_types_.push_back(std::move(indexed));
  }
}

v1::Schema Schema::BuiltIn() {
  v1::Schema schema;
  schema.add_object_types(std::string(kProfileType));
  schema.add_object_types(std::string(kPostType));
  *schema.add_association_types() = MakeType(kFriendType, kFriendType, true);
  *schema.add_association_types() = MakeType(kFollowsType, "followed_by", true);
  *schema.add_association_types() = MakeType("followed_by", kFollowsType, false);
  return schema;
}

StatusOr<v1::Schema> Schema::Extend(v1::Schema schema, const v1::Schema& add) {
  KITH_RETURN_IF_ERROR(CheckSize(add));
  for (const std::string& name : add.object_types()) {
    KITH_RETURN_IF_ERROR(ValidateTypeName(name));
    const auto& known = schema.object_types();
    if (std::find(known.begin(), known.end(), name) == known.end()) schema.add_object_types(name);
  }
  for (const v1::AssociationType& type : add.association_types()) {
    KITH_RETURN_IF_ERROR(AddListedType(schema, type));
  }
  for (const v1::AssociationType& type : add.association_types()) {
    if (type.inverse().empty()) continue;
    const v1::AssociationType* inverse = Find(schema, type.inverse());
    if (inverse == nullptr) {
      *schema.add_association_types() = MakeType(type.inverse(), type.name(), false);
    } else if (inverse->inverse() != type.name()) {
      return Conflict(*inverse);
    }
  }
  KITH_RETURN_IF_ERROR(CheckSize(schema));
  return schema;
}

StatusOr<uint32_t> Schema::FindObjectType(std::string_view name) const {
  const auto found = object_numbers_.find(ToAbsl(name));
  if (found != object_numbers_.end()) return found->second;
  return Because(
      v1::Error::UNKNOWN_TYPE,
      InvalidArgument("unknown object type {}; `kith schema` lists the types", Quote(name)));
}

StatusOr<const AssociationType*> Schema::FindAssociationType(std::string_view name) const {
  const auto found = association_numbers_.find(ToAbsl(name));
  if (found != association_numbers_.end()) return &association_types_[found->second];
  return Because(
      v1::Error::UNKNOWN_TYPE,
      InvalidArgument("unknown association type {}; `kith schema` lists the types", Quote(name)));
}

uint32_t Schema::object_type(std::string_view name) const {
  const StatusOr<uint32_t> type = FindObjectType(name);
  KITH_CHECK(type.ok());
  return *type;
}

const AssociationType& Schema::association_type(std::string_view name) const {
  const StatusOr<const AssociationType*> type = FindAssociationType(name);
  KITH_CHECK(type.ok());
  return **type;
}

}  // namespace kith
