#include "ops/tables/table_set.h"

#include <set>

#include "base/bytes.h"
#include "calls/buckets.h"
#include "calls/checker.h"
#include "calls/labels.h"
#include "ops/tables/object_index.h"
#include "ops/tables/table_rows.h"

namespace kith::ops {
namespace {

using Kind = TableMapping::Kind;

v1::ObjectId IdOf(std::string_view user, uint64_t item) {
  v1::ObjectId id;
  id.set_user(user.data(), user.size());
  id.set_item(item);
  return id;
}

std::string NameOfId(const v1::ObjectId& id) { return Quote(FormatObjectId(id.user(), id.item())); }

template <typename Message>
void SetFields(const TableMapping& table, const TableRow& row, Message& message) {
  for (const auto& [field, column] : table.fields) {
    if (const std::string* text = row.Text(column)) (*message.mutable_fields())[field] = *text;
  }
}

// Of its methods that take a row, InvalidArgument and NotFound reject that row.
class TableReader {
 public:
  TableReader(Observer& observer, const std::vector<TableMapping>& tables, TableSet& set)
      : observer_(observer), tables_(tables), set_(set) {}

  Status Run() {
    for (const TableMapping& table : tables_) KITH_RETURN_IF_ERROR(Check(table));
    KITH_RETURN_IF_ERROR(ReadAll(Kind::kUsers, &TableReader::AddUser));
    // A row may refer to a later one, so the objects are read twice.
    KITH_RETURN_IF_ERROR(ReadAll(Kind::kObjects, &TableReader::IndexObject, /*is_entered=*/false));
    KITH_RETURN_IF_ERROR(index_.Finish());
    KITH_RETURN_IF_ERROR(ReadAll(Kind::kObjects, &TableReader::AddObject));
    KITH_RETURN_IF_ERROR(ReadAll(Kind::kAssociations, &TableReader::AddAssociation));
    KITH_RETURN_IF_ERROR(ReadAll(Kind::kNames, &TableReader::AddLabel));
    KITH_RETURN_IF_ERROR(ReadAll(Kind::kTags, &TableReader::AddLabel));
    KITH_RETURN_IF_ERROR(SortOutLabels());
    return FindReads();
  }

 private:
  using RowReader = Status (TableReader::*)(const TableMapping&, const TableRow&, Origin);

  // What a row's end is, and what a label takes from it.
  struct Found {
    v1::ObjectId id;
    int64_t time = 0;
    int64_t expires = 0;
  };

  Status Check(const TableMapping& table) {
    Checker check(set_.schema);
    if (table.kind == Kind::kUsers) lists_users_ = true;
    set_.goes_with_ref.push_back(table.goes_with_ref);
    if (table.kind == Kind::kAssociations) check.EdgeType(table.type);
    if (table.kind == Kind::kNames || table.kind == Kind::kTags)
      check.Note(ValidateName("space", table.type));
    if (table.kind == Kind::kObjects) {
      check.ObjectType(table.type);
      if (offsets_.try_emplace(table.type, table.item_offset).first->second != table.item_offset)
        check.Note(InvalidArgument("all tables of one type need the same `item_offset`"));
    }
    for (const TableMapping::End* end : {&table.id, &table.other}) {
      if (!end->object_type.empty()) check.ObjectType(end->object_type);
    }
    for (const auto& [field, column] : table.fields) check.FieldName(field);
    KITH_RETURN_IF_ERROR(WithContext(check.status(), Printable(table.path)));
    return CheckColumns(table);
  }

  Status ReadAll(Kind kind, RowReader read, bool is_entered = true) {
    for (size_t i = 0; i < tables_.size(); ++i) {
      if (tables_[i].kind != kind) continue;
      KITH_RETURN_IF_ERROR(ForEachRow(observer_, tables_[i], [&](const TableRow& row) {
        const Origin origin(i, row.line());
        if (is_entered) ++set_.ledger.of(origin).rows;
        Status status = row.CheckWidth();
        if (status.ok()) status = (this->*read)(tables_[i], row, origin);
        if (!absl::IsInvalidArgument(status) && !absl::IsNotFound(status)) return status;
        if (is_entered) set_.ledger.Reject(origin, MessageOf(status));
        return OkStatus();
      }));
    }
    return OkStatus();
  }

  // Without a table of users, every id that is named is one.
  StatusOr<uint32_t> NumberOf(std::string_view user) {
    if (const auto found = numbers_.find(ToAbsl(user)); found != numbers_.end())
      return found->second;
    if (lists_users_) return NotFound("user {} is in no table of users", Quote(user));
    return Enrol(user);
  }

  uint32_t Enrol(std::string_view user) {
    numbers_.emplace(user, set_.users.size());
    set_.users.emplace_back(user);
    return set_.users.size() - 1;
  }

  StatusOr<Found> Find(const TableRow& row, const TableMapping::End& end) {
    std::optional<uint32_t> user;
    if (!end.user.empty()) {
      KITH_ASSIGN_OR_RETURN(const std::string_view id, row.User(end.user));
      KITH_ASSIGN_OR_RETURN(user, NumberOf(id));
      if (end.item.empty()) return Found{IdOf(id, kProfileItem)};
    }
    KITH_ASSIGN_OR_RETURN(const uint64_t item, ItemAt(row, end));
    std::vector<ObjectIndex::Entry> found;
    if (user) {
      KITH_ASSIGN_OR_RETURN(const auto entry, index_.Find(item, *user));
      if (entry) found.push_back(*entry);
    } else {
      std::optional<uint32_t> type;
      if (!end.object_type.empty()) type = set_.schema.object_type(end.object_type);
      KITH_ASSIGN_OR_RETURN(found, index_.FindAny(item, type));
    }
    if (found.empty()) return NotFound("no object of the import has the item {}", item);
    if (found.size() > 1) {
      return InvalidArgument(
          "several objects have the item {}; map its object type or its user too", item);
    }
    if (set_.schema.RetentionOf(found[0].type).keep_newest != 0)
      return InvalidArgument("item {} is of a type that keeps only its newest", item);
    return Found{IdOf(set_.users[found[0].user], item), found[0].time, found[0].expires};
  }

  StatusOr<uint64_t> ItemAt(const TableRow& row, const TableMapping::End& end) const {
    KITH_ASSIGN_OR_RETURN(const uint64_t item, row.Item(end.item));
    const auto offset = offsets_.find(end.object_type);
    return item + (offset != offsets_.end() ? offset->second : 0);
  }

  static bool IsNull(const TableRow& row, const TableMapping::End& end) {
    return row.IsEmpty(end.item.empty() ? end.user : end.item);
  }

  // All but its ref.
  StatusOr<v1::Object> ObjectIn(const TableMapping& table, const TableRow& row) const {
    v1::RestoreObjectRequest restore;
    v1::Object& object = *restore.mutable_object();
    KITH_ASSIGN_OR_RETURN(const std::string_view user, row.User(table.id.user));
    *object.mutable_id() = IdOf(user, kProfileItem);
    object.set_type(table.kind == Kind::kUsers ? std::string(kProfileType) : table.type);
    if (table.kind == Kind::kObjects) {
      KITH_ASSIGN_OR_RETURN(const uint64_t item, row.Item(table.id.item));
      if (item + table.item_offset == kProfileItem) return InvalidArgument("the item comes to 0");
      object.mutable_id()->set_item(item + table.item_offset);
    }
    KITH_ASSIGN_OR_RETURN(const int64_t time, row.Time(table.time));
    KITH_ASSIGN_OR_RETURN(const int64_t expires, row.Time(table.expires));
    object.set_time(time);
    object.set_expires(expires);
    object.set_version(1);
    SetFields(table, row, object);
    if (const std::string* type = row.Text(table.visible_to)) object.set_visible_to(*type);
    if (const std::string* reader = row.Text(table.audience)) object.add_audience(*reader);
    if (const std::string* sender = row.Text(table.sender)) object.set_sender(*sender);
    KITH_RETURN_IF_ERROR(ValidateRecord(restore, set_.schema));
    return std::move(object);
  }

  Status AddUser(const TableMapping& table, const TableRow& row, Origin origin) {
    KITH_ASSIGN_OR_RETURN(const v1::Object profile, ObjectIn(table, row));
    if (numbers_.contains(profile.id().user()))
      return InvalidArgument("an earlier row has the user {}", Quote(profile.id().user()));
    Enrol(profile.id().user());
    return set_.records.AddObject(origin, profile);
  }

  // Rejects whatever AddObject does, but for an item that an earlier row has.
  StatusOr<std::pair<v1::Object, uint32_t>> ObjectWithOwner(const TableMapping& table,
                                                            const TableRow& row) {
    KITH_ASSIGN_OR_RETURN(v1::Object object, ObjectIn(table, row));
    if (!object.sender().empty()) KITH_RETURN_IF_ERROR(NumberOf(object.sender()));
    if (table.other.is_given() && !IsNull(row, table.other)) {
      if (!table.other.user.empty()) KITH_RETURN_IF_ERROR(row.User(table.other.user));
      if (!table.other.item.empty()) KITH_RETURN_IF_ERROR(row.Item(table.other.item));
    }
    KITH_ASSIGN_OR_RETURN(const uint32_t owner, NumberOf(object.id().user()));
    return std::pair(std::move(object), owner);
  }

  Status IndexObject(const TableMapping& table, const TableRow& row, Origin origin) {
    KITH_ASSIGN_OR_RETURN(const auto read, ObjectWithOwner(table, row));
    const auto& [object, owner] = read;
    return index_.Add({object.id().item(), origin.packed(), object.time(), object.expires(), owner,
                       set_.schema.object_type(table.type)});
  }

  Status AddObject(const TableMapping& table, const TableRow& row, Origin origin) {
    KITH_ASSIGN_OR_RETURN(auto read, ObjectWithOwner(table, row));
    auto& [object, owner] = read;
    KITH_ASSIGN_OR_RETURN(const auto first, index_.Find(object.id().item(), owner));
    if (!first) return DataLoss("{} has changed while it was being read", Quote(table.path));
    if (const Origin earlier(first->origin); first->origin != origin.packed()) {
      return InvalidArgument("an earlier row has the id {}{}", NameOfId(object.id()),
                             earlier.table() == origin.table() ? "" : "; see `item_offset`");
    }
    if (table.other.is_given() && !IsNull(row, table.other))
      KITH_RETURN_IF_ERROR(SetRef(table, row, origin, object));
    return set_.records.AddObject(origin, object);
  }

  // What a ref names need not exist, so one that is not found counts as a ref to a deleted object.
  // It is too late to reject the row, since others may have found it.
  Status SetRef(const TableMapping& table, const TableRow& row, Origin origin, v1::Object& object) {
    StatusOr<Found> found = Find(row, table.other);
    if (found.ok()) {
      *object.mutable_ref() = std::move(found->id);
      return OkStatus();
    }
    if (!absl::IsNotFound(found.status()) && !absl::IsInvalidArgument(found.status()))
      return found.status();
    if (table.goes_with_ref) {
      return FailedPrecondition("{}: line {}: the object is to go with its ref, but {}",
                                Printable(table.path), row.line(), MessageOf(found.status()));
    }
    ++set_.ledger.of(origin).lost_refs;
    *object.mutable_ref() =
        IdOf(row.User(table.other.user).value_or(object.id().user()),
             table.other.item.empty() ? kProfileItem : ItemAt(row, table.other).value());
    return OkStatus();
  }

  Status AddAssociation(const TableMapping& table, const TableRow& row, Origin origin) {
    if (IsNull(row, table.id) || IsNull(row, table.other)) {
      ++set_.ledger.of(origin).skipped;
      return OkStatus();
    }
    v1::Association association;
    KITH_ASSIGN_OR_RETURN(Found id1, Find(row, table.id));
    KITH_ASSIGN_OR_RETURN(Found id2, Find(row, table.other));
    KITH_ASSIGN_OR_RETURN(const int64_t time, row.Time(table.time));
    KITH_ASSIGN_OR_RETURN(const int64_t expires, row.Time(table.expires));
    *association.mutable_id1() = std::move(id1.id);
    association.set_type(table.type);
    *association.mutable_id2() = std::move(id2.id);
    association.set_time(time);
    association.set_expires(expires);
    SetFields(table, row, association);
    Checker check(set_.schema);
    check.Edge(association.id1(), table.type, association.id2());
    check.EdgeContent(association.fields());
    check.Expiry(expires);
    KITH_RETURN_IF_ERROR(check.status());
    return set_.records.AddAssociation(origin, std::move(association));
  }

  Status AddLabel(const TableMapping& table, const TableRow& row, Origin origin) {
    if (row.IsEmpty(table.value) || IsNull(row, table.id)) {
      ++set_.ledger.of(origin).skipped;
      return OkStatus();
    }
    const bool is_name = table.kind == Kind::kNames;
    const std::string label = table.type + '/' + *row.Text(table.value);
    KITH_RETURN_IF_ERROR(ValidateLabel(is_name ? "name" : "tag", label));
    KITH_ASSIGN_OR_RETURN(const Found object, Find(row, table.id));
    std::string key = object.id.user() + '\0';
    AppendOrdered(key, object.id.item());
    key.push_back(static_cast<char>(is_name));
    return labels_by_object_.Add(Ending(std::move(key), origin),
                                 LabelAssociation(is_name ? kNameType : kTagType, object.id, label,
                                                  object.time, object.expires)
                                     .SerializeAsString());
  }

  static std::string Ending(std::string key, Origin origin) {
    AppendFixed(key, origin.packed(), sizeof(uint64_t));
    return key;
  }

  // Visits a sorter's labels. A group is those whose keys differ only in their origins.
  static Status ForEachLabel(Sorter& sorter,
                             const std::function<Status(Origin, v1::Association, bool)>& visit) {
    std::string group;
    return sorter.ForEach([&](std::string_view key, std::string_view value) {
      const std::string_view start = TakeBytes(key, key.size() - sizeof(uint64_t));
      const bool is_first_of_group = start != group;
      group = start;
      v1::Association label;
      if (!label.ParseFromArray(value.data(), static_cast<int>(value.size())))
        return DataLoss("a temporary file is damaged");
      return visit(Origin(TakeFixed(key, sizeof(uint64_t))), std::move(label), is_first_of_group);
    });
  }

  // Holds each object to its limits, and then gives each name to the earliest row that has it.
  Status SortOutLabels() {
    Sorter names;
    std::set<std::string> of_object;
    KITH_RETURN_IF_ERROR(ForEachLabel(labels_by_object_, [&](Origin origin, v1::Association label,
                                                             bool is_first) {
      if (is_first) of_object.clear();
      const bool is_name = set_.schema.association_type(label.type()).number == kNameType;
      const size_t most = is_name ? kMaxObjectNames : kMaxObjectTags;
      if (of_object.contains(LabelIn(label))) {
        ++set_.ledger.of(origin).duplicates;
      } else if (of_object.size() == most) {
        set_.ledger.Reject(
            origin, fmt::format("object {} would have over {} {}", NameOfId(label.id1()), most,
                                is_name ? "names" : "tags"));
      } else {
        of_object.insert(LabelIn(label));
        return is_name ? names.Add(Ending(LabelIn(label) + '\0', origin), label.SerializeAsString())
                       : set_.records.AddAssociation(origin, std::move(label));
      }
      return OkStatus();
    }));
    return ForEachLabel(names, [&](Origin origin, v1::Association name, bool is_first) {
      if (is_first) return set_.records.AddAssociation(origin, std::move(name));
      set_.ledger.Reject(origin,
                         fmt::format("an earlier row has the name {}", Quote(LabelIn(name))));
      return OkStatus();
    });
  }

  Status FindReads() {
    Meter meter = observer_.BeginStep("Checking");
    uint64_t done = 0;
    std::string user;
    uint64_t local_edges = 0;
    return set_.records.ForEach(&set_.ledger, [&](const UserRecords::Record& record) {
      meter(++done, set_.records.size());
      if (record.user != user) {
        user = record.user;
        local_edges = 0;
        if (IsBucket(user)) {
          set_.users.push_back(user);
          ++set_.buckets;
        }
      }
      if (record.is_object || !set_.schema.association_type(record.type).local) return OkStatus();
      if (++local_edges > kMaxLocalEdges) {
        return FailedPrecondition("user {} has more than {} edges of local types", Quote(user),
                                  kMaxLocalEdges);
      }
      if (record.other != user)
        set_.reads.emplace_back(numbers_.at(user), numbers_.at(ToAbsl(record.other)));
      return OkStatus();
    });
  }

  Observer& observer_;
  const std::vector<TableMapping>& tables_;
  TableSet& set_;
  bool lists_users_ = false;
  absl::flat_hash_map<std::string, uint32_t> numbers_;
  absl::flat_hash_map<std::string, uint64_t> offsets_;  // By object type.
  ObjectIndex index_;
  Sorter labels_by_object_;
};

}  // namespace

StatusOr<std::unique_ptr<TableSet>> TableSet::Read(Observer& observer,
                                                   const std::vector<TableMapping>& tables,
                                                   const v1::Schema& types) {
  auto set = std::make_unique<TableSet>(types, tables.size());
  KITH_RETURN_IF_ERROR(TableReader(observer, tables, *set).Run());
  // Two types may join the same two users.
  std::ranges::sort(set->reads);
  set->reads.erase(std::ranges::unique(set->reads).begin(), set->reads.end());
  return set;
}

}  // namespace kith::ops
