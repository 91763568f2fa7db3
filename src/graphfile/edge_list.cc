#include "graphfile/edge_list.h"

#include "base/check.h"

namespace kith::graphfile {
namespace {

constexpr uint64_t kRowsPerProgressCall = 8192;

}  // namespace

EdgeListBuilder::EdgeListBuilder(bool directed) { list_.directed = directed; }

void EdgeListBuilder::Add(const Row& row) {
  switch (row.kind) {
    case Row::Kind::kEdge: {
      const uint32_t from = AddUser(row.id1);
      AddEdge(from, AddUser(row.id2), row.time.value_or(kNoTime));
      break;
    }
    case Row::Kind::kUser:
      AddUser(row.id1);
      break;
    case Row::Kind::kRecord:
      AddRecord(*row.record);
      break;
    case Row::Kind::kRejected:
      ++list_.counts.rows;
      ++list_.counts.rejected;
      list_.rejections.Add(row.line, row.reason);
      break;
    case Row::Kind::kSkipped:
      ++list_.counts.rows;
      ++list_.counts.skipped;
      break;
  }
}

void EdgeListBuilder::AddRecord(const Record& record) {
  if (const auto* edge = std::get_if<AssociationRecord>(&record)) {
    const uint32_t from = AddUser(edge->id1.user);
    const uint32_t to = AddUser(edge->id2.user);
    if (edge->id1.item == kProfileItem && edge->id2.item == kProfileItem) {
      AddEdge(from, to, edge->time.value_or(kNoTime));
      return;
    }
  }
  if (const auto* user = std::get_if<UserRecord>(&record)) AddUser(user->id);
  if (const auto* object = std::get_if<ObjectRecord>(&record)) AddUser(object->user);
  ++list_.counts.rows;
  ++list_.counts.other_records;
}

uint32_t EdgeListBuilder::AddUser(std::string_view id) {
  if (const auto found = index_of_.find(ToAbsl(id)); found != index_of_.end()) return found->second;
  KITH_CHECK(list_.users.size() < std::numeric_limits<uint32_t>::max());
  const auto index = static_cast<uint32_t>(list_.users.size());
  index_of_.emplace(list_.users.emplace_back(id), index);
  ++list_.counts.users;
  return index;
}

bool EdgeListBuilder::AddEdge(uint32_t from, uint32_t to, int64_t time) {
  ++list_.counts.rows;
  if (from == to) {
    ++list_.counts.self_loops;
    return false;
  }
  const bool swap = !list_.directed && from > to;
  if (!pairs_.insert((uint64_t{swap ? to : from} << 32) | (swap ? from : to)).second) {
    ++list_.counts.duplicates;
    return false;
  }
  list_.edges.emplace_back(from, to);
  list_.times.push_back(time);
  ++list_.counts.edges;
  return true;
}

StatusOr<EdgeList> ReadEdgeList(Reader& reader, bool directed,
                                const std::function<void(const Counts&)>& progress) {
  EdgeListBuilder builder(directed);
  uint64_t rows = 0;
  while (const Row* row = reader.Next()) {
    builder.Add(*row);
    if (++rows % kRowsPerProgressCall == 0 && progress) progress(builder.counts());
  }
  KITH_RETURN_IF_ERROR(reader.status());
  return std::move(builder).Finish();
}

}  // namespace kith::graphfile
