#include "graph/feed/walk.h"

#include "base/wire_fields.h"
#include "graph/feed/authors.h"
#include "graph/feed/parts.h"
#include "graph/showing/sealed_cursor.h"

namespace kith {
namespace {

// A page that needs another part is skipping much. So each is this many times as long as the last.
// While they grow, each replaces the last, so that the page has an author's posts as of one moment.
constexpr uint32_t kPartGrowth = 4;
constexpr uint32_t kMaxGrownPartRows = 1024;

std::string PartKey(int index) { return fmt::format("part\n{}", index); }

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

// Makes a response of the first part, if its posts can go out as they are.
struct DirectAnswer {
  std::optional<std::string> Make(const wire::FeedPart& part, const RemoteTally& tally) const {
    using Response = v1::FeedResponse;
    std::string body;
    for (const wire::FeedPart::Item& item : part.items()) {
      const Marks marks = MarksOf(item.object(), "");
      if (marks.ref || !marks.visible_to.empty() || !marks.sender.empty() ||
          (marks.has_audience && !shows_audiences))
        return std::nullopt;
      AppendField(body, Response::kItemsFieldNumber, item.object());
    }
    if (part.has_frontier()) {
      const Cursor place{part.frontier().time(), part.frontier().item(), part.frontier().user()};
      AppendField(body, Response::kCursorFieldNumber,
                  EndsAtSkippedPost(part) ? SealCursor(place, scope, cluster_id)
                                          : EncodeCursor(place, scope));
    }
    AppendNumberField(body, Response::kRemoteReadsFieldNumber, tally.remote_reads);
    AppendShardsRead(body, tally);
    return body;
  }

  std::string scope;
  std::string cluster_id;
  bool shows_audiences = false;
};

}  // namespace

FeedWalk::FeedWalk(const Query& query, const v1::FeedRequest& call, Presenter& presenter,
                   Pager& pager)
    : query_(query), call_(call), presenter_(presenter), pager_(pager) {
  const Schema& schema = query.view.schema();
  read_.set_min_time(call.time().has_min() ? call.time().min() : INT64_MIN);
  read_.set_max_time(call.time().has_max() ? call.time().max() : INT64_MAX);
  for (const std::string& name : call.object_types()) {
    const TypeNumber type = schema.object_type(name);
    if (!Contains(read_.object_types(), type)) read_.add_object_types(type);
  }
  if (call.object_types().empty()) read_.add_object_types(schema.object_type(kPostType));
}

std::optional<Reading> FeedWalk::Run(Sources::ObjectVisitor offer) {
  if (query_.fetched != nullptr && !OfferFetchedParts(offer)) return std::nullopt;
  const TypeList edge_types = EdgeTypesOf(query_.view.schema(), call_);
  std::optional<SortedAuthors> authors;
  if (query_.is_long) {
    authors.emplace().others = ReadAllAuthors(query_.view, edge_types);
  } else {
    authors = SortAuthors(edge_types);
    if (!authors ||
        authors->readable.size() * read_.object_types_size() > query_.bounds.timelines())
      return TooLong();
  }
  if (!call_.exclude_own()) authors->readable.push_back(&query_.view.copy());
  if (presenter_.sight().most_hidden() > 0) {
    if (!query_.is_long) std::ranges::sort(authors->others);
    presenter_.sight().DropHidden(authors->others);
  }
  // The pager may have had posts that the next part is to replace.
  if (authors->others.empty() && !query_.is_long && parts_ == 0)
    return MergeLocally(authors->readable, offer);
  return NeedPart(*std::move(authors));
}

bool FeedWalk::OfferFetchedParts(Sources::ObjectVisitor offer) {
  for (; const auto* part = presenter_.sources().Recall<wire::FeedPart>(PartKey(parts_));
       ++parts_) {
    const bool may_be_replaced = std::cmp_equal(part->items_size(), RowsOfPart(parts_)) &&
                                 RowsOfPart(parts_ + 1) > RowsOfPart(parts_);
    if (may_be_replaced && presenter_.sources().Recall<wire::FeedPart>(PartKey(parts_ + 1)))
      continue;
    for (const wire::FeedPart::Item& item : part->items()) {
      const wire::FeedPosition& at = item.position();
      if (!offer({.user = at.user(),
                  .item = at.item(),
                  .time = at.time(),
                  .rest = item.object(),
                  .counts = {item.counts().data(), static_cast<size_t>(item.counts_size())},
                  .audience_date = UINT64_MAX})) {
        return false;
      }
    }
    if (!part->has_frontier()) return false;
    if (may_be_replaced) continue;
    const wire::FeedPosition& frontier = *read_.mutable_after() = part->frontier();
    if (EndsAtSkippedPost(*part))
      pager_.StopAt({frontier.time(), frontier.item(), frontier.user()});
  }
  return parts_ == 0 || pager_.WantsAnotherRound();
}

std::optional<FeedWalk::SortedAuthors> FeedWalk::SortAuthors(const TypeList& edge_types) const {
  const size_t most = query_.bounds.authors();
  const auto unsorted = [&]() -> std::optional<SortedAuthors> {
    auto all = ReadAuthors(query_.view, edge_types, query_.users, Caching::kFill, most);
    if (!all) return std::nullopt;
    return SortedAuthors{{}, *std::move(all)};
  };
  const std::optional<Authors> authors =
      query_.leases != nullptr ? FindAuthors(query_.view, edge_types, query_.users, most)
                               : std::nullopt;
  if (!authors) return unsorted();
  const CopyTable& copies = query_.users.copies().table();
  for (const CopyIndex author : authors->copies)
    Prefetch(&copies[author], Copy::kBytesThatFeedsRead);
  SortedAuthors sorted;
  sorted.readable.reserve(authors->copies.size() + 1);
  for (const CopyIndex author : authors->copies) {
    if (query_.leases->IsReadable(copies[author])) {
      sorted.readable.push_back(&copies[author]);
    } else if (copies.At(author) != nullptr) {
      sorted.others.push_back(copies[author].user());
    } else {
      // The copy's id went with it, and the author may be back at another index.
      ForgetAuthors(query_.view, query_.users);
      return unsorted();
    }
  }
  for (const std::string_view id : authors->Absent()) sorted.others.emplace_back(id);
  return sorted;
}

void FeedWalk::DropHiddenCopies(std::vector<const Copy*>& copies) const {
  if (presenter_.sight().most_hidden() == 0) return;
  std::vector<std::string> shown;
  shown.reserve(copies.size());
  for (const Copy* copy : copies) shown.push_back(copy->user());
  std::ranges::sort(shown);
  presenter_.sight().DropHidden(shown);
  std::erase_if(copies, [&](const Copy* copy) {
    return !std::binary_search(shown.begin(), shown.end(), copy->id());
  });
}

// The usual case, in which cached posts go straight into the response.
std::optional<Reading> FeedWalk::MergeLocally(std::span<const Copy* const> authors,
                                              Sources::ObjectVisitor offer) {
  using Appetite = FeedMerge::Appetite;
  FeedMerge merge(query_.users, read_, authors.size());
  merge.LimitReads(query_.bounds.timeline_reads());
  if (presenter_.terms().expands) merge.ExpectDigests();
  for (const Copy* author : authors) merge.Add(*author);
  Sight& sight = presenter_.sight();
  bool is_too_long = false;
  const auto is_hidden = [&](std::string_view author) {
    is_too_long = is_too_long || sight.lookups() >= 2 * kMaxPageLookups;
    return is_too_long || sight.Hides(author);
  };
  const Appetite when_full = call_.where().empty() ? Appetite::kSignOfMore : Appetite::kMore;
  bool was_refused = false;
  const bool was_ended = merge.Run(
      [&](const StoredObject& post) {
        was_refused = !offer(post);
        if (was_refused) return Appetite::kNothing;
        return pager_.is_full() ? when_full : Appetite::kMore;
      },
      sight.most_hidden() > 0 ? std::optional<FeedMerge::AuthorTest>(is_hidden) : std::nullopt);
  if (merge.has_given_up() || is_too_long) return TooLong();
  if (was_ended && !was_refused) pager_.Stop();
  return std::nullopt;
}

bool FeedWalk::MayAnswerDirectly(int part) const {
  const ReadTerms& terms = presenter_.terms();
  return !direct_scope_.empty() && part == 0 && !terms.expands && terms.where->empty();
}

uint32_t FeedWalk::RowsOfPart(int part) const {
  if (MayAnswerDirectly(part)) return pager_.limit();
  uint32_t rows = std::min(pager_.expected_rows(), kMaxPageRows);
  for (int i = 0; i < part && rows < kMaxGrownPartRows; ++i) rows *= kPartGrowth;
  return rows;
}

NeedsUsers FeedWalk::NeedPart(SortedAuthors authors) {
  std::optional<DirectAnswer> direct;
  if (MayAnswerDirectly(parts_))
    direct = {direct_scope_, query_.users.cluster().id(), presenter_.terms().shows_audiences};
  const uint32_t limit = RowsOfPart(parts_);

  NeedsUsers needs;
  wire::FeedRead& read = *needs.gather.mutable_feed() = read_;
  read.set_reader(call_.user());
  read.set_limit(limit);
  *read.mutable_cards() = presenter_.sources().CardTerms();
  *read.mutable_where() = call_.where();
  if (query_.view.copy().has_audience_floor())
    read.set_audience_floor(query_.view.entry().audience_floor());
  for (std::string& author : authors.others) needs.gather.add_users(std::move(author));
  DropHiddenCopies(authors.readable);
  needs.readable = std::move(authors.readable);
  if (query_.is_long) needs.absorb = [limit](Gathered& gathered) { FoldParts(gathered, limit); };
  needs.combine = [limit, direct = std::move(direct),
                   key = PartKey(parts_)](Gathered& gathered) -> StatusOr<Combined> {
    wire::FeedPart part = JoinParts(gathered, limit);
    if (auto body = direct ? direct->Make(part, gathered.tally) : std::nullopt)
      return Combined(*std::move(body));
    Fetched layer;
    const size_t bytes = part.ByteSizeLong();
    layer.Keep(key, std::move(part), bytes);
    for (wire::GatherReply& reply : gathered.parts) layer.KeepCards(reply);
    return Combined(std::move(layer));
  };
  return needs;
}

void AppendShardsRead(std::string& body, const RemoteTally& tally) {
  AppendNumberField(body, v1::FeedResponse::kShardsReadFieldNumber, 1 + tally.other_shards.size());
}

}  // namespace kith
