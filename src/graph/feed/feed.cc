// The Feed call: which authors it reads, and how the parts from several shards are put together.
#include "base/wire_fields.h"
#include "calls/checker.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "graph/feed/authors.h"
#include "graph/feed/merge.h"
#include "graph/query.h"

namespace kith {
namespace {

void AppendFeedTail(std::string& body, std::string_view cursor, const Gathered& gathered) {
  using Response = v1::FeedResponse;
  if (!cursor.empty()) AppendField(body, Response::kCursorFieldNumber, cursor);
  AppendNumberField(body, Response::kRemoteReadsFieldNumber, gathered.remote_reads);
  AppendNumberField(body, Response::kShardsReadFieldNumber, 1 + gathered.other_shards.size());
}

std::string CombineFeed(const Gathered& gathered, uint32_t limit, std::string_view scope) {
  std::vector<std::pair<FeedKey, const std::string*>> items;
  std::optional<FeedKey> frontier;  // Past it, some part may have posts that it did not send.
  for (const wire::GatherReply& part : gathered.parts) {
    for (const auto& item : part.feed().items()) {
      items.emplace_back(KeyOf(item.position()), &item.object());
    }
    if (!part.feed().has_frontier()) continue;
    const FeedKey reach = KeyOf(part.feed().frontier());
    if (!frontier || reach < *frontier) frontier = reach;
  }
  std::ranges::sort(items, std::less(), [](const auto& item) { return item.first; });
  std::string body;
  PageBudget budget(limit);
  for (size_t i = 0; i < items.size() && !(frontier && *frontier < items[i].first); ++i) {
    if (!budget.Admit(items[i].second->size())) {
      frontier = items[i - 1].first;
      break;
    }
    AppendField(body, v1::FeedResponse::kItemsFieldNumber, *items[i].second);
  }
  AppendFeedTail(body, frontier ? CursorAfter(*frontier, scope) : "", gathered);
  return body;
}

using TypeList = absl::InlinedVector<TypeNumber, 4>;

TypeList EdgeTypesOf(const Schema& schema, const v1::FeedRequest& call) {
  TypeList types;
  const auto add = [&](std::string_view name) {
    types.push_back(schema.association_type(name).number);
  };
  std::ranges::for_each(call.edge_types(), add);
  if (types.empty()) std::ranges::for_each(std::array{kFriendType, kFollowsType}, add);
  return types;
}

// A feed's authors, by whether this shard can read them now.
struct SortedAuthors {
  std::vector<const Copy*> readable;
  std::vector<std::string> others;  // Or all, if that is yet to be found out.
};

SortedAuthors SortAuthors(const Query& query, const TypeList& edge_types) {
  const auto unsorted = [&] {
    return SortedAuthors{{}, ReadAuthors(query.view, edge_types, query.users, Caching::kFill)};
  };
  const std::optional<Authors> authors =
      query.leases != nullptr ? FindAuthors(query.view, edge_types, query.users) : std::nullopt;
  if (!authors) return unsorted();
  const CopyTable& copies = query.users.copies().table();
  for (const CopyIndex author : authors->copies)
    Prefetch(&copies[author], Copy::kBytesThatFeedsRead);
  SortedAuthors sorted;
  sorted.readable.reserve(authors->copies.size() + 1);
  for (const CopyIndex author : authors->copies) {
    if (query.leases->IsReadable(copies[author])) {
      sorted.readable.push_back(&copies[author]);
    } else if (copies.At(author) != nullptr) {
      sorted.others.push_back(copies[author].user());
    } else {
      // The copy's id went with it, and the author may be back at another index.
      ForgetAuthors(query.view, query.users);
      return unsorted();
    }
  }
  for (const std::string_view id : authors->Absent()) sorted.others.emplace_back(id);
  return sorted;
}

// The usual case, in which cached posts go straight into the response.
std::string MergeLocally(const LocalUsers& users, const wire::FeedRead& read,
                         std::span<const Copy* const> authors, std::string_view scope) {
  constexpr size_t kUsualBodyBytes = 8 * kKiB;
  FeedMerge merge(users, read, authors.size());
  for (const Copy* author : authors) merge.Add(*author);
  std::string body;
  body.reserve(kUsualBodyBytes);
  const auto frontier = merge.RunToFields(v1::FeedResponse::kItemsFieldNumber, body);
  AppendFeedTail(body, frontier ? CursorAfter(*frontier, scope) : "", {});
  return body;
}

}  // namespace

void Check(Checker& check, const v1::FeedRequest& call) {
  check.AtMost(call.edge_types_size() + call.object_types_size(), kMaxFeedTypes, "types in a feed");
  for (const std::string& type : call.edge_types()) check.LocalType(type);
  for (const std::string& type : call.object_types()) check.ObjectType(type);
  check.PageLimit(call.limit());
  check.FieldNames(call.fields());
}

StatusOr<Reading> Serve(const Query& query, const v1::FeedRequest& call) {
  std::string scope = "feed\n" + call.user();
  KITH_ASSIGN_OR_RETURN(wire::FeedRead read, MakeFeedRead(call, scope));
  if (query.view.copy().has_audience_floor())
    read.set_audience_floor(query.view.entry().audience_floor());
  for (const std::string& name : call.object_types()) {
    const TypeNumber type = query.view.schema().object_type(name);
    if (!Contains(read.object_types(), type)) read.add_object_types(type);
  }
  if (call.object_types().empty())
    read.add_object_types(query.view.schema().object_type(kPostType));

  SortedAuthors authors = SortAuthors(query, EdgeTypesOf(query.view.schema(), call));
  if (!call.exclude_own()) authors.readable.push_back(&query.view.copy());
  if (authors.others.empty()) {
    return Answered{MergeLocally(query.users, read, authors.readable, scope),
                    /*has_read_neighbours=*/true};
  }
  wire::Gather gather;
  for (std::string& author : authors.others) gather.add_users(std::move(author));
  *gather.mutable_feed() = std::move(read);
  return NeedsUsers{std::move(gather),
                    [limit = call.limit(), scope = std::move(scope)](const Gathered& gathered) {
                      return CombineFeed(gathered, limit, scope);
                    },
                    std::move(authors.readable)};
}

}  // namespace kith
