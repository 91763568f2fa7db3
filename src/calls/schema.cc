#include "calls/schema.h"

#include <algorithm>
#include <set>

#include <absl/strings/ascii.h>
#include <fmt/ranges.h>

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

const std::vector<AssociationType>& OwnTypes() {
  static const auto& types =
      *new std::vector<AssociationType>{{"#name", kNameType, kNamedType},
                                        {"#named", kNamedType, kNameType},
                                        {"#tag", kTagType, kTaggedType},
                                        {"#tagged", kTaggedType, kTagType},
                                        {"#carries", kCarriesType, kGoesWithType},
                                        {"#goes_with", kGoesWithType, kCarriesType},
                                        {"#reserved", kReservedType}};
  return types;
}

bool IsSet(const v1::Retention& retention) {
  return retention.keep_newest() != 0 || retention.is_private();
}

// A definition that states none does not contradict one that has some.
bool Contradicts(const v1::Retention& wanted, const v1::Retention& existing) {
  return IsSet(wanted) && (wanted.keep_newest() != existing.keep_newest() ||
                           wanted.is_private() != existing.is_private());
}

std::string Describe(const v1::Retention& retention) {
  const uint32_t kept = retention.keep_newest();
  return fmt::format("keeps {}, {}private", kept == 0 ? "all" : fmt::format("the newest {}", kept),
                     retention.is_private() ? "" : "not ");
}

Status Conflict(const v1::AssociationType& existing) {
  std::string more;
  if (!existing.excludes().empty())
    more = fmt::format(", excludes {}", fmt::join(existing.excludes(), " and "));
  if (existing.has_retention()) more += ", " + Describe(existing.retention());
  return FailedPrecondition(
      "association type {} already exists ({}, {}local{}), and changing it would corrupt its data",
      Quote(existing.name()),
      existing.inverse().empty() ? "no inverse" : "inverse " + Quote(existing.inverse()),
      existing.local() ? "" : "not ", more);
}

Status AddListedType(v1::Schema& schema, const v1::AssociationType& type) {
  KITH_RETURN_IF_ERROR(ValidateTypeName(type.name()));
  if (!type.inverse().empty()) KITH_RETURN_IF_ERROR(ValidateTypeName(type.inverse()));
  if (type.local() && type.inverse().empty()) {
    return InvalidArgument("local type {} needs an inverse", Quote(type.name()));
  }
  if (IsSet(type.retention()) && !type.inverse().empty()) {
    return InvalidArgument(
        "type {} has an inverse, so it cannot be private or keep only its newest",
        Quote(type.name()));
  }
  const std::set<std::string> excludes(type.excludes().begin(), type.excludes().end());
  const v1::AssociationType* existing = Find(schema, type.name());
  if (existing == nullptr) {
    v1::AssociationType& added = *schema.add_association_types() =
        MakeType(type.name(), type.inverse(), type.local());
    added.mutable_excludes()->Add(excludes.begin(), excludes.end());
    if (IsSet(type.retention())) *added.mutable_retention() = type.retention();
  } else if (existing->inverse() != type.inverse() || existing->local() != type.local() ||
             (!excludes.empty() && !std::ranges::equal(excludes, existing->excludes())) ||
             Contradicts(type.retention(), existing->retention())) {
    return Conflict(*existing);
  }
  return OkStatus();
}

// The first `old_types` of the schema's object types may have objects already.
Status AddRetention(v1::Schema& schema, int old_types, const v1::Schema::ObjectRetention& wanted) {
  const auto& types = schema.object_types();
  const auto type = std::find(types.begin(), types.end(), wanted.object_type());
  if (type == types.end()) {
    return InvalidArgument("there is a retention for {}, which is not among the object types",
                           Quote(wanted.object_type()));
  }
  const auto listed = std::ranges::find(schema.retentions(), wanted.object_type(),
                                        &v1::Schema::ObjectRetention::object_type);
  const bool is_listed = listed != schema.retentions().end();
  if (!is_listed && type - types.begin() >= old_types) {
    if (IsSet(wanted.retention())) *schema.add_retentions() = wanted;
    return OkStatus();
  }
  const v1::Retention existing = is_listed ? listed->retention() : v1::Retention();
  if (!Contradicts(wanted.retention(), existing)) return OkStatus();
  return FailedPrecondition("object type {} already exists ({}), and that cannot be changed",
                            Quote(wanted.object_type()), Describe(existing));
}

// With inverses, the user that orders a pair has a half of every association concerned. With no
// chains, the outcome does not depend on the order in which they are loaded.
Status CheckExclusions(const v1::Schema& schema, const v1::AssociationType& type) {
  if (type.excludes().empty()) return OkStatus();
  const std::string name = Quote(type.name());
  if (std::cmp_greater(type.excludes_size(), kMaxExcludedTypes))
    return InvalidArgument("type {} excludes over {} types", name, kMaxExcludedTypes);
  if (type.inverse().empty())
    return InvalidArgument("type {} excludes others, and so needs an inverse", name);
  for (const std::string& other : type.excludes()) {
    const v1::AssociationType* excluded = Find(schema, other);
    if (excluded == nullptr) {
      return Because(
          v1::Error::UNKNOWN_TYPE,
          InvalidArgument("type {} excludes {}, which is no association type", name, Quote(other)));
    }
    if (excluded->inverse().empty())
      return InvalidArgument("type {} cannot exclude {}, which has no inverse", name, Quote(other));
    if (!excluded->excludes().empty() || !Find(schema, excluded->inverse())->excludes().empty()) {
      return InvalidArgument("type {} cannot exclude {}, which excludes others itself", name,
                             Quote(other));
    }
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
    indexed.retention = {type.retention().keep_newest(), type.retention().is_private()};
    association_types_.push_back(std::move(indexed));
  }
  IndexExclusions(schema);
  retentions_.resize(object_names_.size());
  for (const v1::Schema::ObjectRetention& one : schema.retentions()) {
    retentions_[object_type(one.object_type())] = {one.retention().keep_newest(),
                                                   one.retention().is_private()};
  }
}

void Schema::IndexExclusions(const v1::Schema& schema) {
  const auto both_ways = [&](const std::string& name) {
    const AssociationType& type = association_type(name);
    return std::set{type.number, type.inverse.value()};
  };
  for (const v1::AssociationType& type : schema.association_types()) {
    for (const std::string& name : type.excludes()) {
      for (const uint32_t stronger : both_ways(type.name())) {
        for (const uint32_t weaker : both_ways(name)) {
          std::vector<uint32_t>& excludes = association_types_[stronger].excludes;
          if (std::ranges::find(excludes, weaker) != excludes.end()) continue;
          excludes.push_back(weaker);
          association_types_[weaker].excluded_by.push_back(stronger);
        }
      }
    }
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
  const int old_types = schema.object_types_size();
  for (const std::string& name : add.object_types()) {
    KITH_RETURN_IF_ERROR(ValidateTypeName(name));
    const auto& known = schema.object_types();
    if (std::find(known.begin(), known.end(), name) == known.end()) schema.add_object_types(name);
  }
  for (const v1::Schema::ObjectRetention& retention : add.retentions())
    KITH_RETURN_IF_ERROR(AddRetention(schema, old_types, retention));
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
  for (const v1::AssociationType& type : schema.association_types())
    KITH_RETURN_IF_ERROR(CheckExclusions(schema, type));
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

StatusOr<const AssociationType*> Schema::FindStoredType(std::string_view name) const {
  if (name.starts_with('#')) {
    const auto own = std::ranges::find(OwnTypes(), name, &AssociationType::name);
    if (own != OwnTypes().end()) return &*own;
  }
  return FindAssociationType(name);
}

const AssociationType& Schema::association_type(uint32_t number) const {
  return number < kNameType ? association_types_[number] : OwnTypes()[number - kNameType];
}

uint32_t Schema::object_type(std::string_view name) const {
  const StatusOr<uint32_t> type = FindObjectType(name);
  KITH_CHECK(type.ok());
  return *type;
}

const AssociationType& Schema::association_type(std::string_view name) const {
  const StatusOr<const AssociationType*> type = FindStoredType(name);
  KITH_CHECK(type.ok());
  return **type;
}

}  // namespace kith
