#include "graph/feed/ranking.h"

#include <array>
#include <charconv>
#include <cmath>
#include <tuple>

#include <absl/container/btree_set.h>

#include "base/wire_fields.h"
#include "graph/feed/walk.h"
#include "graph/showing/sealed_cursor.h"

namespace kith {
namespace {

// Two of the most candidates share a hash in one feed of two billion.
constexpr size_t kCandidateHashBytes = 6;

uint64_t CandidateHash(std::string_view user, uint64_t item) {
  return StableHash(user, item) >> (64 - 8 * kCandidateHashBytes);
}

// The candidates that no page has had yet, and where in the feed to look for them.
struct Remainder {
  static Remainder Of(const Cursor& cursor) {
    std::string_view rest = cursor.text;
    Remainder remainder{
        {cursor.time, cursor.number, std::string(TakeBytes(rest, TakeVarint(rest)))},
        static_cast<int64_t>(TakeFixed(rest, 8))};
    while (!rest.empty()) remainder.hashes.insert(TakeFixed(rest, kCandidateHashBytes));
    return remainder;
  }

  Cursor ToCursor() const {
    Cursor cursor{start.time, start.number};
    AppendVarint(cursor.text, start.text.size());
    cursor.text += start.text;
    AppendFixed(cursor.text, static_cast<uint64_t>(min_time), 8);
    for (const uint64_t hash : hashes) AppendFixed(cursor.text, hash, kCandidateHashBytes);
    return cursor;
  }

  // They come after this place or, if it names no user, are no newer than its time.
  Cursor start;
  int64_t min_time = 0;
  absl::btree_set<uint64_t> hashes;
};

// A post, with its own copies of what its StoredObject points to.
struct Candidate {
  StoredObject Object() const {
    StoredObject object = stored;
    object.user = user;
    object.head = {};
    object.rest = encoded;
    return object;
  }

  StoredObject stored;
  std::string user;
  std::string encoded;
  // The greater comes first: the score's sign, its signed logarithm, the time, and the sum.
  std::tuple<int, long double, int64_t, long double> standing;
};

double NumberInField(std::string_view text) {
  double number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return error == std::errc() && end == text.end() && std::isfinite(number) ? number : 0;
}

class Scorer {
 public:
  Scorer(const v1::Ranking& ranking, Sources& sources)
      : ranking_(ranking), sources_(sources), count_weights_(CountWeightsOf(ranking)) {
    for (const auto& [name, weight] : ranking.field_weights())
      field_weights_.emplace_back(name, weight);
    std::ranges::sort(field_weights_);  // A sum's rounding depends on its order.
  }

  // All scores fall at one rate, so their order does not depend on the present time. Logarithms
  // keep the old ones from rounding to 0.
  Candidate Score(const StoredObject& post) const {
    const long double sum = SumOf(post);
    const int sign = int{sum > 0} - int{sum < 0};
    long double logarithm = sign == 0 ? 0 : std::log2(std::abs(sum));
    if (ranking_.half_life_ms() != 0)
      logarithm += static_cast<long double>(post.time) / ranking_.half_life_ms();
    return {post,
            std::string(post.user),
            std::string(post.head).append(post.rest),
            {sign, sign * logarithm, post.time, sum}};
  }

 private:
  long double SumOf(const StoredObject& post) const {
    long double sum = ranking_.base();
    std::array<uint64_t, kMaxListedTypes> counts{};
    const size_t size = count_weights_.size();
    if (size > 0)
      sources_.ReadCountsOf(post, sources_.count_types().size() - size, {counts.data(), size});
    for (size_t i = 0; i < size; ++i)
      sum += static_cast<long double>(count_weights_[i].second) * counts[i];
    for (const auto& [name, weight] : field_weights_)
      sum +=
          static_cast<long double>(weight) * NumberInField(FieldOf(post.rest, name).value_or(""));
    return sum;
  }

  const v1::Ranking& ranking_;
  Sources& sources_;
  const std::vector<std::pair<std::string_view, double>> count_weights_;
  std::vector<std::pair<std::string_view, double>> field_weights_;
};

class RankedPage {
 public:
  RankedPage(const Query& query, const v1::FeedRequest& call, Presenter& presenter,
             std::optional<Remainder> earlier)
      : query_(query),
        call_(call),
        presenter_(presenter),
        earlier_(std::move(earlier)),
        window_(presenter, WindowRows()) {}

  StatusOr<Reading> Read(std::string_view scope) {
    if (std::optional<Reading> first = FindCandidates()) return *std::move(first);
    if (window_.is_waiting()) return window_.Finish();
    Remainder remainder = AllThatIsLeft();
    std::ranges::stable_sort(candidates_, std::greater(), &Candidate::standing);
    Pager pager(presenter_, call_.limit());
    for (const Candidate& candidate : candidates_) {
      const StoredObject post = candidate.Object();
      if (!pager.OfferObject(v1::FeedResponse::kItemsFieldNumber, post,
                             Presenter::Reposts::kAsOthers))
        break;
    }
    for (const Candidate& shown : std::span(candidates_).first(pager.rows()))
      remainder.hashes.erase(CandidateHash(shown.user, shown.stored.item));
    if (!remainder.hashes.empty()) {
      AppendField(pager.body(), v1::FeedResponse::kCursorFieldNumber,
                  SealCursor(remainder.ToCursor(), scope, presenter_.standpoint().cluster_id));
    }
    return pager.Finish();
  }

 private:
  uint32_t WindowRows() const {
    if (earlier_) return earlier_->hashes.size();
    return call_.ranking().candidates() == 0 ? kDefaultRankedRows : call_.ranking().candidates();
  }

  std::optional<Reading> FindCandidates() {
    FeedWalk walk(query_, call_, presenter_, window_);
    if (earlier_) {
      const Cursor& start = earlier_->start;
      walk.read().set_max_time(start.time);
      walk.read().set_min_time(earlier_->min_time);
      if (!start.text.empty())
        *walk.read().mutable_after() = ToPosition({start.time, start.text, start.number});
    }
    const Scorer scorer(call_.ranking(), presenter_.sources());
    return walk.Run([&](const StoredObject& post) {
      const auto judge = [&] {
        if (earlier_ && !earlier_->hashes.contains(CandidateHash(post.user, post.item)))
          return Verdict::kSkipped;
        return presenter_.Judge(post, Presenter::Reposts::kOnceIfTargetIsShown);
      };
      const auto score = [&](std::string& /*row*/) {
        candidates_.push_back(scorer.Score(post));
        return true;
      };
      return window_.Offer(0, PlaceOf(post), post.size(), judge, score) &&
             (!window_.is_full() || window_.Stop());
    });
  }

  // The candidates are still newest first.
  Remainder AllThatIsLeft() const {
    // A bound may have ended the search before all were found. Those found are then shown first,
    // and after them the search goes on from where it ended.
    if (earlier_ && window_.has_more() && window_.rows() < window_.limit()) {
      Remainder remainder = *earlier_;
      if (candidates_.empty()) remainder.start = window_.place();
      return remainder;
    }
    Remainder remainder;
    if (candidates_.empty()) return remainder;
    remainder.start.time = candidates_.front().stored.time;
    remainder.min_time = candidates_.back().stored.time;
    for (const Candidate& candidate : candidates_)
      remainder.hashes.insert(CandidateHash(candidate.user, candidate.stored.item));
    return remainder;
  }

  const Query& query_;
  const v1::FeedRequest& call_;
  Presenter& presenter_;
  const std::optional<Remainder> earlier_;
  Pager window_;  // Counts the candidates, and bounds the search for them.
  std::vector<Candidate> candidates_;
};

}  // namespace

StatusOr<Reading> ReadRanked(const Query& query, const v1::FeedRequest& call,
                             Presenter& presenter) {
  const std::string scope = "ranked\n" + call.user();
  std::optional<Remainder> earlier;
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(const Cursor cursor,
                          OpenCursor(call.cursor(), scope, presenter.standpoint().cluster_id));
    earlier = Remainder::Of(cursor);
    const std::string& user = earlier->start.text;
    if (earlier->hashes.empty() || !(user.empty() || ValidateUserId(user).ok())) return BadCursor();
  }
  return RankedPage(query, call, presenter, std::move(earlier)).Read(scope);
}

}  // namespace kith
