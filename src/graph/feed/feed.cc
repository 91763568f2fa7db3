// The Feed call: which authors it reads, and how the parts from several shards are put together.
#include "base/wire_fields.h"
#include "calls/checker.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "graph/feed/merge.h"
#include "graph/query.h"

namespace kith {
namespace {

void AppendFeedTail(std::string& body, std::string cursor, const Gathered& gathered) {
  v1::FeedResponse tail;
  tail.set_cursor(std::move(cursor));
  tail.set_remote_reads(gathered.remote_reads);
  tail.set_shards_read(1 + gathered.other_shards.size());
  tail.AppendToString(&body);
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

// An author whom several types lead to is listed once.
std::vector<const std::string*> AuthorsOf(const UserView& view, const v1::FeedRequest& call) {
  std::vector<const std::string*> authors;
  const auto by_name = [](const std::string* a, const std::string* b) { return *a < *b; };
  const auto add = [&](std::string_view type) {
    const auto neighbours = view.Neighbours(view.schema().association_type(type).number);
    const size_t known = authors.size();
    authors.reserve(known + neighbours.size() + 1);
    for (const std::string& user : neighbours) {
      if (user != view.user()) authors.push_back(&user);
    }
    if (known == 0 || known == authors.size()) return;
    std::ranges::inplace_merge(authors, authors.begin() + known, by_name);
    const auto same = [](const std::string* a, const std::string* b) { return *a == *b; };
    authors.erase(std::unique(authors.begin(), authors.end(), same), authors.end());
  };
  for (const std::string& type : call.edge_types()) add(type);
  if (call.edge_types().empty()) {
    add(kFriendType);
    add(kFollowsType);
  }
  if (!call.exclude_own()) authors.push_back(&view.user());
  return authors;
}

}  // namespace

void Check(Checker& check, const v1::FeedRequest& call) {
  check.AtMost(call.edge_types_size() + call.object_types_size(), kMaxFeedTypes, "types in a feed");
  for (const std::string& type : call.edge_types()) check.LocalType(type);
  for (const std::string& type : call.object_types()) check.ObjectType(type);
  check.PageLimit(call.limit());
  check.FieldNames(call.fields());
}

Status Serve(const Query& query, const v1::FeedRequest& call) {
  std::string scope = "feed\n" + call.user();
  KITH_ASSIGN_OR_RETURN(wire::FeedRead read, MakeFeedRead(call, scope));
  read.set_audience_floor(query.view.entry().audience_floor());
  for (const std::string& name : call.object_types()) {
    const TypeNumber type = query.view.schema().object_type(name);
    if (!Contains(read.object_types(), type)) read.add_object_types(type);
  }
  if (call.object_types().empty())
    read.add_object_types(query.view.schema().object_type(kPostType));

  const std::vector<const std::string*> authors = AuthorsOf(query.view, call);
  const std::vector<Copy*> copies = query.FindLocal(authors, /*timelines=*/true);
  if (std::ranges::count(copies, nullptr) > 0) {
    if (!query.may_wait()) return OkStatus();
    wire::Gather gather;
    for (const std::string* author : authors) gather.add_users(*author);
    *gather.mutable_feed() = std::move(read);
    return query.Gather(std::move(gather), copies,
                        [limit = call.limit(), scope = std::move(scope)](const Gathered& gathered) {
                          return CombineFeed(gathered, limit, scope);
                        });
  }

  // The usual case: cached objects go straight into the response.
  constexpr size_t kUsualPageBytes = 8 * kKiB;
  FeedMerge merge(read, copies.size());
  for (const Copy* copy : copies) {
    if (!copy->entry.deleting()) merge.Add(query.View(*copy));
  }
  std::string body;
  body.reserve(kUsualPageBytes);
  const auto frontier = merge.Run([&](const FeedKey& /*key*/, std::string_view object) {
    AppendField(body, v1::FeedResponse::kItemsFieldNumber, object);
  });
  AppendFeedTail(body, frontier ? CursorAfter(KeyOf(*frontier), scope) : "", {});
  return query.Answer(body);
}

}  // namespace kith
