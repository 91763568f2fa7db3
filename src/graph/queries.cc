#include "graph/queries.h"

#include <absl/container/flat_hash_map.h>

#include "base/bytes.h"
#include "calls/calls.h"
#include "calls/cursor.h"
#include "calls/encoding.h"
#include "graph/feed/merge.h"
#include "graph/gather.h"
#include "graph/reads.h"
#include "graph/scan/audiences.h"

namespace kith {
namespace {

// Of all the ids that one SuggestFriends reads.
constexpr uint64_t kMaxSuggestionBytes = 8 * kMiB;

// What a query has read of other users. Rows are numbered as in the query's whole Gather.
struct Gathered {
  std::vector<wire::GatherReply> parts;
  uint32_t remote_reads = 0;
  ShardList other_shards;

  // Null where the user does not exist.
  std::vector<const wire::GatherReply::Row*> Rows(size_t count) const {
    std::vector<const wire::GatherReply::Row*> rows(count);
    for (const wire::GatherReply& part : parts) {
      for (const auto& row : part.rows()) rows[row.index()] = &row;
    }
    return rows;
  }
};

// One read being answered. It ends with one call of Finish, FinishScan or Gather.
class Query {
 public:
  using Answer = std::optional<StatusOr<std::string>>;
  // Makes the encoded body of the response.
  using Combine = absl::AnyInvocable<StatusOr<std::string>(const Gathered&)>;

  // Either `incoming` is replied to, or else the response goes to `at_once` if it needs no waiting.
  Query(const ShardContext& context, const v1::Request& request, Copy& copy,
        const Incoming* incoming, Answer* at_once)
      : context(context),
        request(request),
        view(context.View(copy)),
        critical(IsCritical(request)),
        incoming_(incoming),
        at_once_(at_once),
        copy_(copy) {}

  // The copies to read these users from here; null where there is none.
  std::vector<Copy*> FindLocal(std::span<const std::string* const> users, bool timelines) const {
    std::vector<Copy*> copies = context.FindMany(users, timelines);
    reads_others_ = true;
    for (Copy*& copy : copies) {
      if (copy == nullptr || copy == &copy_) continue;
      if (!critical && context.IsReadable(*copy, now_)) continue;
      if (cut_off_.ok()) cut_off_ = context.CheckInTouch(*copy);
      copy = nullptr;
    }
    return copies;
  }

  void Finish(StatusOr<std::string> response) const {
    const bool is_final = !context.NeedsConfirmation(copy_, critical);
    if (at_once_ != nullptr && !is_final) return;
    if (reads_others_) ++context.counts.local_queries;
    if (at_once_ != nullptr) {
      *at_once_ = std::move(response);
      return;
    }
    if (is_final) return context.Respond(incoming_->caller, std::move(response));
    context.Confirm(copy_, [&context = context, caller = incoming_->caller,
                            response = std::move(response)](const Status& status) mutable {
      status.ok() ? context.Respond(caller, std::move(response)) : context.Retry(caller, status);
    });
  }

  // Finish for a page of ScanUser.
  void FinishScan(std::string response) const {
    ScannedAudiences page(view, response);
    if (page.empty()) return Finish(std::move(response));
    if (!may_wait()) return;
    auto respond = [&context = context, caller = incoming_->caller,
                    page = std::move(page)](const Status& status) mutable {
      status.ok() ? std::move(page).Respond(context, caller) : context.Retry(caller, status);
    };
    if (!context.NeedsConfirmation(copy_, critical)) return respond(OkStatus());
    context.Confirm(copy_, std::move(respond));
  }

  bool may_wait() const { return at_once_ == nullptr; }

  // `copies` is FindLocal of the users.
  void Gather(wire::Gather gather, std::span<const Copy* const> copies, Combine combine) const;

  void Gather(wire::Gather gather, Combine combine) const {
    const std::vector<Copy*> copies = FindLocal(UsersOf(gather), /*timelines=*/false);
    Gather(std::move(gather), copies, std::move(combine));
  }

  const ShardContext& context;
  const v1::Request& request;
  const UserView view;
  const bool critical;

 private:
  struct Waiting;

  const Incoming* const incoming_;
  Answer* const at_once_;
  mutable bool reads_others_ = false;
  mutable Status cut_off_;  // Why one of those cannot be read anywhere yet.
  Copy& copy_;
  const Instant now_ = context.executor.Now();
};

StatusOr<std::string> ToResponse(const v1::Request& request, const StatusOr<std::string>& body) {
  if (!body.ok()) return body.status();
  return EncodeResponse(request, *body);
}

struct Query::Waiting {
  const ShardContext& context;
  Incoming incoming;
  Combine combine;
  Gathered gathered;
  std::vector<uint32_t> whole_index;  // Of each user asked for.
  std::shared_ptr<char> admission;
  int steps = 1;
  Status failure;

  void AddPart(ShardId shard, const wire::GatherReply& part, std::span<const uint32_t> indexes) {
    for (auto& row : *gathered.parts.emplace_back(part).mutable_rows()) {
      row.set_index(whole_index[indexes[row.index()]]);
    }
    const size_t users = indexes.size() - part.retry_size();
    if (shard == context.self || users == 0) return;
    gathered.remote_reads += users;
    if (!Contains(gathered.other_shards, shard)) gathered.other_shards.push_back(shard);
  }

  void FinishStep(const Status& status) {
    failure.Update(status);
    if (--steps > 0) return;
    if (!failure.ok()) return context.Retry(incoming.caller, failure);
    ++(gathered.remote_reads == 0 ? context.counts.local_queries : context.counts.remote_queries);
    context.counts.remote_reads += gathered.remote_reads;
    context.Respond(incoming.caller, ToResponse(incoming.request(), combine(gathered)));
  }
};

void Query::Gather(wire::Gather gather, std::span<const Copy* const> copies,
                   Combine combine) const {
  if (std::ranges::count(copies, nullptr) > 0) {
    if (!may_wait()) return;
    // Asking the other shards again and again would delay the heartbeats that end this.
    if (cut_off_.ok()) cut_off_ = context.CheckInTouch(copy_);
    if (!cut_off_.ok()) return context.Retry(incoming_->caller, cut_off_);
  }
  Gathered gathered;
  gathered.parts.push_back(ReadCopies(context, gather, copies));
  std::vector<uint32_t> missing;
  for (uint32_t i = 0; i < copies.size(); ++i) {
    if (copies[i] == nullptr) missing.push_back(i);
  }
  if (missing.empty()) return Finish(ToResponse(request, combine(gathered)));

  auto admission = context.AdmitWaiting();
  if (!admission.ok()) return context.Retry(incoming_->caller, admission.status());
  for (int i = 0; std::cmp_less(i, missing.size()); ++i) {
    gather.mutable_users()->SwapElements(i, missing[i]);
    if (!gather.items().empty()) gather.set_items(i, gather.items(missing[i]));
  }
  const int count = static_cast<int>(missing.size());
  gather.mutable_users()->DeleteSubrange(count, gather.users_size() - count);
  if (!gather.items().empty()) gather.mutable_items()->Truncate(count);
  gather.set_critical(critical);

  const auto waiting = std::make_shared<Waiting>(Waiting{context, *incoming_, std::move(combine),
                                                         std::move(gathered), std::move(missing),
                                                         *std::move(admission)});
  const auto finish_step = [waiting](const Status& status) { waiting->FinishStep(status); };
  if (context.NeedsConfirmation(copy_, critical)) {
    ++waiting->steps;
    context.Confirm(copy_, finish_step);
  }
  context.router.Scatter(
      std::move(gather), context.WaitingDeadline(),
      [waiting](ShardId shard, const wire::GatherReply& part, std::span<const uint32_t> indexes) {
        waiting->AddPart(shard, part, indexes);
      },
      finish_step);
}

// ---- Feed. ----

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

// Each once.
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

Status Feed(const Query& query) {
  const v1::FeedRequest& call = query.request.feed();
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
    query.Gather(std::move(gather), copies,
                 [limit = call.limit(), scope = std::move(scope)](const Gathered& gathered) {
                   return CombineFeed(gathered, limit, scope);
                 });
    return OkStatus();
  }

  // The usual case: cached objects go straight into the response.
  constexpr size_t kUsualPageBytes = 8 * kKiB;
  FeedMerge merge(read, copies.size());
  for (const Copy* copy : copies) {
    if (!copy->entry.deleting()) merge.Add(query.context.View(*copy));
  }
  std::string body;
  body.reserve(kUsualPageBytes);
  const auto frontier = merge.Run([&](const FeedKey& /*key*/, std::string_view object) {
    AppendField(body, v1::FeedResponse::kItemsFieldNumber, object);
  });
  AppendFeedTail(body, frontier ? CursorAfter(KeyOf(*frontier), scope) : "", {});
  query.Finish(EncodeResponse(query.request, body));
  return OkStatus();
}

// ---- Lists of friends. ----

template <typename Call>
std::string TypeOrFriend(const Call& call) {
  return call.type().empty() ? std::string(kFriendType) : call.type();
}

// A page of a list, before the profiles are known.
struct NeighbourPage {
  struct Row {
    Cursor place;
    size_t end = 0;  // Of its encoded association.
  };

  std::string associations;
  std::vector<Row> rows;
  std::string cursor;
};

// Stored profiles go into the response without being parsed.
std::string CombineNeighbours(const NeighbourPage& page, const Gathered& gathered,
                              std::string_view scope) {
  using Response = v1::ListNeighboursResponse;
  Response tail;
  tail.set_cursor(page.cursor);
  tail.set_remote_reads(gathered.remote_reads);
  const auto profiles = gathered.Rows(page.rows.size());
  PageBudget budget(kMaxPageRows);
  std::string body;
  std::string neighbour;
  for (size_t i = 0, start = 0; i < page.rows.size(); start = page.rows[i++].end) {
    const auto association =
        std::string_view(page.associations).substr(start, page.rows[i].end - start);
    const auto& profile =
        profiles[i] != nullptr ? *profiles[i] : wire::GatherReply::Row::default_instance();
    if (profile.cut() || !budget.Admit(association.size() + profile.value().size())) {
      tail.set_cursor(EncodeCursor(page.rows[i - 1].place, scope));
      break;
    }
    neighbour.clear();
    AppendField(neighbour, Response::Neighbour::kAssociationFieldNumber, association);
    if (profile.found()) {
      AppendField(neighbour, Response::Neighbour::kProfileFieldNumber, profile.value());
    }
    AppendField(body, Response::kNeighboursFieldNumber, neighbour);
  }
  tail.AppendToString(&body);
  return body;
}

Status ListNeighbours(const Query& query) {
  const v1::ListNeighboursRequest& call = query.request.list_neighbours();
  v1::ListAssociationsRequest list;
  list.set_type(TypeOrFriend(call));
  list.set_limit(call.limit());
  list.set_cursor(call.cursor());
  std::string scope = fmt::format("neighbours\n{}\n{}", call.user(), list.type());
  NeighbourPage page;
  wire::Gather gather;
  *gather.mutable_objects()->mutable_fields() = call.fields();
  const auto add = [&](std::string_view association, const Cursor& place) {
    page.rows.push_back({place, page.associations.append(association).size()});
    gather.add_users(place.text);
    gather.add_items(kProfileItem);
  };
  KITH_ASSIGN_OR_RETURN(page.cursor, ListAssociations(query.view, list, scope, add));
  query.Gather(std::move(gather),
               [page = std::move(page), scope = std::move(scope)](const Gathered& gathered) {
                 return CombineNeighbours(page, gathered, scope);
               });
  return OkStatus();
}

Status MutualFriends(const Query& query) {
  const v1::MutualFriendsRequest& call = query.request.mutual_friends();
  const std::string type = TypeOrFriend(call);
  std::string scope = fmt::format("mutual\n{}\n{}\n{}", call.user(), call.other(), type);
  Cursor last;
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(last, DecodeCursor(call.cursor(), scope));
  }
  wire::Gather gather;
  gather.mutable_lists()->set_type(query.view.schema().association_type(type).number);
  gather.mutable_lists()->set_max_bytes(UINT64_MAX);
  gather.add_users(call.user());
  gather.add_users(call.other());
  query.Gather(std::move(gather),
               [&call, last = std::move(last),
                scope = std::move(scope)](const Gathered& gathered) -> StatusOr<std::string> {
                 const auto rows = gathered.Rows(2);
                 if (rows[1] == nullptr) return NoSuchUser(call.other());
                 std::vector<std::string> both;
                 std::ranges::set_intersection(rows[0]->others(), rows[1]->others(),
                                               std::back_inserter(both));
                 v1::MutualFriendsResponse response;
                 response.set_count(both.size());
                 response.set_remote_reads(gathered.remote_reads);
                 PageBudget budget(call.limit());
                 for (auto user = std::ranges::upper_bound(both, last.text); user != both.end();
                      ++user) {
                   if (!budget.Admit(user->size())) {
                     response.set_cursor(EncodeCursor({.text = *std::prev(user)}, scope));
                     break;
                   }
                   response.add_users(*user);
                 }
                 return response.SerializeAsString();
               });
  return OkStatus();
}

std::string RankSuggestions(const v1::SuggestFriendsRequest& call,
                            const std::vector<std::string>& friends, const Gathered& gathered) {
  v1::SuggestFriendsResponse response;
  response.set_remote_reads(gathered.remote_reads);
  absl::flat_hash_map<std::string_view, uint32_t> mutual;
  for (const wire::GatherReply& part : gathered.parts) {
    for (const auto& row : part.rows()) {
      if (row.cut()) response.set_approximate(true);
      for (const std::string& user : row.others()) ++mutual[user];
    }
  }
  mutual.erase(call.user());
  for (const std::string& user : friends) mutual.erase(user);

  std::vector<std::pair<std::string_view, uint32_t>> ranked(mutual.begin(), mutual.end());
  const size_t count =
      std::min<size_t>(ranked.size(), call.limit() == 0 ? kDefaultPageRows : call.limit());
  std::ranges::partial_sort(ranked, ranked.begin() + count, [](const auto& a, const auto& b) {
    return a.second != b.second ? a.second > b.second : a.first < b.first;
  });
  for (const auto& [user, friends_in_common] : std::span(ranked).first(count)) {
    auto& suggestion = *response.add_suggestions();
    suggestion.set_user(user.data(), user.size());
    suggestion.set_mutual_friends(friends_in_common);
  }
  return response.SerializeAsString();
}

Status SuggestFriends(const Query& query) {
  const v1::SuggestFriendsRequest& call = query.request.suggest_friends();
  const TypeNumber type = query.view.schema().association_type(TypeOrFriend(call)).number;
  const std::span<const std::string> friends = query.view.Neighbours(type);
  wire::Gather gather;
  gather.mutable_lists()->set_type(type);
  gather.mutable_lists()->set_max_bytes(kMaxSuggestionBytes / std::max<size_t>(friends.size(), 1));
  for (const std::string& user : friends) gather.add_users(user);
  query.Gather(std::move(gather),
               [&call, friends = std::vector(friends.begin(), friends.end())](
                   const Gathered& gathered) { return RankSuggestions(call, friends, gathered); });
  return OkStatus();
}

// After an error, the query has not been finished.
Status Run(const Query& query) {
  if (query.view.entry().deleting()) return NoSuchUser(query.view.user());
  switch (query.request.call_case()) {
    case v1::Request::kFeed:
      return Feed(query);
    case v1::Request::kListNeighbours:
      return ListNeighbours(query);
    case v1::Request::kMutualFriends:
      return MutualFriends(query);
    case v1::Request::kSuggestFriends:
      return SuggestFriends(query);
    case v1::Request::kScanUser: {
      KITH_ASSIGN_OR_RETURN(std::string page, Read(query.view, query.request));
      query.FinishScan(std::move(page));
      return OkStatus();
    }
    default:
      query.Finish(Read(query.view, query.request));
      return OkStatus();
  }
}

}  // namespace

void ServeRead(const ShardContext& context, const Incoming& incoming) {
  Copy* copy = context.MasterFor(incoming);
  if (copy == nullptr) return;
  const Query query(context, incoming.request(), *copy, &incoming, nullptr);
  if (Status status = Run(query); !status.ok()) query.Finish(std::move(status));
}

std::optional<StatusOr<std::string>> ReadAtOnce(const ShardContext& context,
                                                const v1::Request& request) {
  Query::Answer answer;
  Copy* copy = context.FindMastered(*SubjectOf(request));
  if (copy == nullptr || IsHidden(copy->entry, context.directory.cluster())) return answer;
  const Query query(context, request, *copy, nullptr, &answer);
  if (Status status = Run(query); !status.ok()) query.Finish(std::move(status));
  return answer;
}

}  // namespace kith
