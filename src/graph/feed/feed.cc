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

// The usual case, in which cached posts go straight into the response. Nothing unless every author
// can be read here.
std::optional<std::string> MergeLocally(const Query& query, const v1::FeedRequest& call,
                                        const wire::FeedRead& read, const TypeList& edge_types,
                                        std::string_view scope) {
  constexpr size_t kUsualBodyBytes = 8 * kKiB;
  if (query.leases == nullptr) return std::nullopt;
  const auto authors = FindAuthors(query.view, edge_types, query.users);
  if (!authors) return std::nullopt;
  const CopyTable& copies = query.users.copies().table();
  for (const CopyIndex author : *authors) Prefetch(&copies[author], Copy::kBytesThatFeedsRead);
  FeedMerge merge(query.users, read, authors->size() + 1);
  for (const CopyIndex author : *authors) {
    if (!query.leases->IsReadable(copies[author])) {
      // The author may be back, at another index.
      if (copies.At(author) == nullptr) ForgetAuthors(query.view, query.users);
      return std::nullopt;
    }
    merge.Add(copies[author]);
  }
  if (!call.exclude_own()) merge.Add(query.view.copy());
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

  const TypeList edge_types = EdgeTypesOf(query.view.schema(), call);
  if (std::optional<std::string> body = MergeLocally(query, call, read, edge_types, scope))
    return Answered{*std::move(body), /*has_read_neighbours=*/true};

  wire::Gather gather;
  for (std::string& author : ReadAuthors(query.view, edge_types, query.users, Caching::kFill))
    gather.add_users(std::move(author));
  if (!call.exclude_own()) gather.add_users(call.user());
  *gather.mutable_feed() = std::move(read);
  return NeedsUsers{std::move(gather),
                    [limit = call.limit(), scope = std::move(scope)](const Gathered& gathered) {
                      return CombineFeed(gathered, limit, scope);
                    }};
}

}  // namespace kith
