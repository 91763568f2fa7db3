#include "ops/import/import_set.h"

#include <numeric>
#include <optional>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "base/limits.h"
#include "calls/buckets.h"
#include "ops/records.h"

namespace kith::ops {
namespace {

constexpr uint64_t kRowsPerProgress = 1024;
// Users and edges are numbered in 32 bits.
constexpr uint64_t kMaxRows = std::numeric_limits<uint32_t>::max() / 2;

// Sorts rows into an ImportSet. Its visitors return InvalidArgument to reject the row.
class SetFiller {
 public:
  SetFiller(ImportSet& set, v1::Schema types, std::string default_type)
      : set_(set), types_(std::move(types)), default_type_(std::move(default_type)) {
    set_.schema = Schema(types_);
  }

  Status Add(const graphfile::Row& row) {
    line_ = row.line;
    Status status;
    switch (row.kind) {
      case graphfile::Row::Kind::kUser:
        User(row.id1);
        return OkStatus();
      case graphfile::Row::Kind::kEdge:
        status = AddEdge(row);
        break;
      case graphfile::Row::Kind::kRecord:
        status = std::visit([this](const auto& record) { return AddRecord(record); }, *row.record);
        break;
      case graphfile::Row::Kind::kRejected:
        status = InvalidArgument("{}", row.reason);
        break;
      case graphfile::Row::Kind::kSkipped:
        ++set_.counts.skipped;
        break;
    }
    ++set_.counts.rows;
    if (!absl::IsInvalidArgument(status)) return status;
    set_.Reject(line_, MessageOf(status));
    return OkStatus();
  }

 private:
  // Where the edges of one type go. Most edge lists have one type, so the last is kept.
  struct Destination {
    std::string leading_type;
    bool turned = false;  // Whether the leading type is the inverse.
    bool symmetric = false;
    absl::flat_hash_set<uint64_t>* seen = nullptr;
    PlainEdges* plain = nullptr;  // Null until there is a plain edge.
  };

  uint32_t User(std::string_view id) {
    const auto [entry, is_new] = index_of_.try_emplace(ToAbsl(id), set_.users.size());
    if (is_new) set_.users.emplace_back(id);
    return entry->second;
  }

  Destination DestinationOf(const AssociationType& type) {
    const AssociationType& leading = LeadingType(type, set_.schema);
    return {leading.name, &leading != &type, IsSymmetric(type), &seen_[leading.name]};
  }

  // Counts an edge between two users and, if it is new and `plain`, keeps it. False if it is not
  // new.
  bool CountEdge(Destination& to, graphfile::Edge ends, int64_t time, bool plain) {
    if (to.turned) std::swap(ends.first, ends.second);
    const bool flip = to.symmetric && ends.first > ends.second;
    const auto [high, low] = flip ? graphfile::Edge(ends.second, ends.first) : ends;
    if (!to.seen->insert(uint64_t{high} << 32 | low).second) {
      ++set_.counts.duplicates;
      return false;
    }
    ++set_.counts.edges;
    if (!plain) return true;
    if (to.plain == nullptr) to.plain = &set_.plain_edges[to.leading_type];
    PlainEdges& edges = *to.plain;
    edges.ends.push_back(ends);
    edges.times.push_back(time);
    edges.lines.push_back(line_);
    return true;
  }

  Status AddEdge(const graphfile::Row& row) {
    const std::string_view name = row.type.empty() ? default_type_ : row.type;
    if (!last_destination_ || name != last_type_) {
      last_type_ = name;
      const StatusOr<const AssociationType*> type = set_.schema.FindAssociationType(last_type_);
      if (!type.ok()) {
        return FailedPrecondition("{}; choose the rows with --types, and their type with --type",
                                  MessageOf(type.status()));
      }
      last_destination_ = DestinationOf(**type);
    }
    const graphfile::Edge ends{User(row.id1), User(row.id2)};
    if (ends.first == ends.second) {
      ++set_.counts.self_loops;
    } else {
      CountEdge(*last_destination_, ends, row.time.value_or(0), true);
    }
    return OkStatus();
  }

  Status AddRecord(graphfile::AssociationRecord record) {
    // A line that names its type is meant as it is, even from a user to itself. One that does not
    // is a row of an edge list.
    const bool keeps_loops = !record.type.empty();
    if (record.type.empty()) record.type = default_type_;
    if (record.type.empty()) return InvalidArgument("the association has no type; give --type");
    const v1::Request request = RequestOf(record);
    KITH_RETURN_IF_ERROR(ValidateRecord(request.add_association(), set_.schema));
    const graphfile::Edge ends{User(record.id1.user), User(record.id2.user)};
    if (record.id1.item != kProfileItem || record.id2.item != kProfileItem) {
      ++set_.counts.edges;
      return set_.other_associations.Add(line_, request);
    }
    const bool is_loop = ends.first == ends.second;
    if (is_loop && !keeps_loops) {
      ++set_.counts.self_loops;
      return OkStatus();
    }
    const bool plain = record.fields.empty() && !record.expires && !is_loop;
    Destination destination = DestinationOf(set_.schema.association_type(record.type));
    const bool is_new = CountEdge(destination, ends, record.time.value_or(0), plain);
    return is_new && !plain ? set_.other_associations.Add(line_, request) : OkStatus();
  }

  Status AddRecord(const graphfile::UserRecord& record) {
    const bool has_profile = record.time || record.version || !record.fields.empty() ||
                             !record.audience.empty() || !record.visible_to.empty();
    return AddObject(RequestOf(record), has_profile ? &set_.numbered_objects : nullptr);
  }

  Status AddRecord(const graphfile::ObjectRecord& record) {
    return AddObject(RequestOf(record), record.item ? &set_.numbered_objects : &set_.other_objects);
  }

  Status AddObject(const v1::Request& request, RequestSpool* spool) {
    KITH_RETURN_IF_ERROR(ValidateRecord(request.restore_object(), set_.schema));
    User(request.restore_object().object().id().user());
    ++set_.counts.other_records;
    return spool != nullptr ? spool->Add(line_, request) : OkStatus();
  }

  Status AddRecord(const graphfile::LabelRecord& record) {
    KITH_RETURN_IF_ERROR(ValidateLabel(record.is_name ? "name" : "tag", record.label));
    User(record.id.user);
    ++set_.counts.other_records;
    return set_.labels.Add(line_, RequestOf(record));
  }

  Status AddRecord(const graphfile::ObjectTypeRecord& record) { return Extend(SchemaOf(record)); }
  Status AddRecord(const graphfile::AssociationTypeRecord& record) {
    return Extend(SchemaOf(record));
  }

  // An inverse that is named before it is defined is assumed not to be local, so the file's types
  // are always applied together.
  Status Extend(const v1::Schema& add) {
    v1::Schema all = set_.new_types;
    // Repeats are left out, so that files can be joined end to end.
    if (defined_.insert(add.SerializeAsString()).second) all.MergeFrom(add);
    const StatusOr<v1::Schema> extended = Schema::Extend(types_, all);
    if (!extended.ok()) {
      // Going on would store the type's edges under a meaning that the file does not give them.
      return FailedPrecondition("{}", MessageOf(extended.status()));
    }
    Schema schema(*extended);
    for (const v1::AssociationType& type : add.association_types()) {
      if (seen_.contains(type.inverse()) &&
          LeadingType(schema.association_type(type.name()), schema).name != type.inverse()) {
        return FailedPrecondition("define the type {} before any edge of its inverse",
                                  Quote(type.name()));
      }
    }
    set_.new_types = std::move(all);
    set_.schema = std::move(schema);
    last_destination_.reset();
    ++set_.counts.other_records;
    return OkStatus();
  }

  ImportSet& set_;
  const v1::Schema types_;  // The cluster's types, without the file's.
  const std::string default_type_;
  uint64_t line_ = 0;
  absl::flat_hash_set<std::string> defined_;
  absl::flat_hash_map<std::string, uint32_t> index_of_;
  std::map<std::string, absl::flat_hash_set<uint64_t>> seen_;  // Both ends, by leading type.
  std::string last_type_;
  std::optional<Destination> last_destination_;
};

}  // namespace

Adjacency::Adjacency(size_t users, const std::vector<graphfile::Edge>& ends, Side side)
    : starts_(users + 1) {
  // Backwards, since each user's part is filled from its end.
  const auto for_each_end = [&](const auto& visit) {
    for (auto edge = static_cast<uint32_t>(ends.size()); edge-- > 0;) {
      if (side != Side::kSecond) visit(ends[edge].first, edge);
      if (side != Side::kFirst) visit(ends[edge].second, edge);
    }
  };
  for_each_end([&](uint32_t user, uint32_t) { ++starts_[user]; });
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  edges_.resize(starts_.back());
  for_each_end([&](uint32_t user, uint32_t edge) { edges_[--starts_[user]] = edge; });
}

std::span<const uint32_t> TakePage(std::span<const uint32_t>& edges) {
  const std::span<const uint32_t> page = edges.first(std::min<size_t>(edges.size(), kMaxPageRows));
  edges = edges.subspan(page.size());
  return page;
}

void ShowReading(const graphfile::Reader& reader, uint64_t rows, Meter& meter) {
  const uint64_t total = reader.total_bytes().value_or(0);
  meter(total > 0 ? reader.bytes_read() : rows, total);
}

StatusOr<ImportSet> ImportSet::Read(Observer& observer, graphfile::Reader& reader, v1::Schema types,
                                    const std::string& default_type) {
  ImportSet set;
  SetFiller filler(set, std::move(types), default_type);
  Meter meter = observer.BeginStep("Reading");
  while (const graphfile::Row* row = reader.Next()) {
    if (const Status status = filler.Add(*row); !status.ok()) {
      return WithContext(status, reader.Locate(row->line));
    }
    if (set.counts.rows % kRowsPerProgress == 0) ShowReading(reader, set.counts.rows, meter);
    if (set.counts.rows > kMaxRows || set.users.size() > kMaxRows) {
      return InvalidArgument("one import takes at most {} rows; split the file", kMaxRows);
    }
  }
  KITH_RETURN_IF_ERROR(reader.status());
  set.counts.users = set.users.size();
  return set;
}

void ImportSet::Reject(uint64_t line, std::string_view reason, uint64_t* counted_as) {
  if (counted_as != nullptr) --*counted_as;
  ++counts.rejected;
  rejections.Add(line, reason);
}

}  // namespace kith::ops
