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

// Gives `emit` the items of one page. If more may follow, returns how far the page reaches.
std::optional<FeedKey> MergeParts(const Gathered& gathered, uint32_t limit,
                                  absl::FunctionRef<void(const wire::FeedPart::Item&)> emit) {
  std::vector<std::pair<FeedKey, const wire::FeedPart::Item*>> items;
  std::optional<FeedKey> frontier;  // Past it, some part may have posts that it did not send.
  for (const wire::GatherReply& part : gathered.parts) {
    for (const auto& item : part.feed().items()) items.emplace_back(KeyOf(item.position()), &item);
    if (!part.feed().has_frontier()) continue;
    const FeedKey reach = KeyOf(part.feed().frontier());
    if (!frontier || reach < *frontier) frontier = reach;
  }
  std::ranges::sort(items, std::less(), [](const auto& item) { return item.first; });
  PageBudget budget(limit);
  for (size_t i = 0; i < items.size() && !(frontier && *frontier < items[i].first); ++i) {
    if (!budget.Admit(items[i].second->object().size())) return items[i - 1].first;
    emit(*items[i].second);
  }
  return frontier;
}

std::string CombineFeed(const Gathered& gathered, uint32_t limit, std::string_view scope) {
  std::string body;
  const auto frontier = MergeParts(gathered, limit, [&](const wire::FeedPart::Item& item) {
    AppendField(body, v1::FeedResponse::kItemsFieldNumber, item.object());
  });
  AppendFeedTail(body, frontier ? CursorAfter(*frontier, scope) : "", gathered);
  return body;
}

// Leaves at most one part, so that a long read holds one page, and knows where that ends.
void FoldFeedParts(Gathered& gathered, uint32_t limit) {
  const wire::FeedPart& last = gathered.parts.back().feed();
  if (last.items().empty() && !last.has_frontier()) return gathered.parts.pop_back();
  if (gathered.parts.size() == 1) return;
  wire::GatherReply folded;
  wire::FeedPart& page = *folded.mutable_feed();
  const auto frontier = MergeParts(
      gathered, limit, [&](const wire::FeedPart::Item& item) { *page.add_items() = item; });
  if (frontier) *page.mutable_frontier() = ToPosition(*frontier);
  gathered.parts.resize(1);
  gathered.parts.front() = std::move(folded);
}

using TypeList = absl::InlinedVector<TypeNumber, 4>;

TypeList EdgeTypesOf(const Schema& schema, const v1::FeedRequest& call) {
  TypeList types;
  const auto add = [&](std::string_view name) {
    const TypeNumber type = schema.association_type(name).number;
    if (!Contains(types, type)) types.push_back(type);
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

// Nothing if there are too many for one step.
std::optional<SortedAuthors> SortAuthors(const Query& query, const TypeList& edge_types) {
  const size_t most = query.bounds.authors();
  const auto unsorted = [&]() -> std::optional<SortedAuthors> {
    auto all = ReadAuthors(query.view, edge_types, query.users, Caching::kFill, most);
    if (!all) return std::nullopt;
    return SortedAuthors{{}, *std::move(all)};
  };
  const std::optional<Authors> authors =
      query.leases != nullptr ? FindAuthors(query.view, edge_types, query.users, most)
                              : std::nullopt;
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
Reading MergeLocally(const Query& query, const wire::FeedRead& read,
                     std::span<const Copy* const> authors, std::string_view scope) {
  constexpr size_t kUsualBodyBytes = 8 * kKiB;
  FeedMerge merge(query.users, read, authors.size());
  merge.LimitReads(query.bounds.timeline_reads());
  for (const Copy* author : authors) merge.Add(*author);
  std::string body;
  body.reserve(kUsualBodyBytes);
  const auto frontier = merge.RunToFields(v1::FeedResponse::kItemsFieldNumber, body);
  if (merge.has_given_up()) return TooLong();
  AppendFeedTail(body, frontier ? CursorAfter(*frontier, scope) : "", {});
  return Answered{std::move(body), /*has_read_neighbours=*/true};
}

// The caller adds the authors.
NeedsUsers NeedAuthors(wire::FeedRead read, std::string scope) {
  NeedsUsers needs;
  needs.combine = [limit = read.limit(), scope = std::move(scope)](const Gathered& gathered) {
    return CombineFeed(gathered, limit, scope);
  };
  *needs.gather.mutable_feed() = std::move(read);
  return needs;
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
  if (query.is_long) {
    NeedsUsers needs = NeedAuthors(std::move(read), std::move(scope));
    ReadAllAuthors(query.view, edge_types, *needs.gather.mutable_users());
    if (!call.exclude_own()) needs.readable.push_back(&query.view.copy());
    needs.absorb = [limit = call.limit()](Gathered& gathered) { FoldFeedParts(gathered, limit); };
    return needs;
  }
  std::optional<SortedAuthors> authors = SortAuthors(query, edge_types);
  if (!authors || authors->readable.size() * read.object_types_size() > query.bounds.timelines())
    return TooLong();
  if (!call.exclude_own()) authors->readable.push_back(&query.view.copy());
  if (authors->others.empty()) return MergeLocally(query, read, authors->readable, scope);
  NeedsUsers needs = NeedAuthors(std::move(read), std::move(scope));
  for (std::string& author : authors->others) needs.gather.add_users(std::move(author));
  needs.readable = std::move(authors->readable);
  return needs;
}

}  // namespace kith
