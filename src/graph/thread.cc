// The Thread call: an object's ancestors and replies. Both are followed at once, and each level
// that is on other shards takes one round.
#include <deque>

#include "base/wire_fields.h"
#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/associations/shown_list.h"

namespace kith {
namespace {

// Most objects of a thread have one parent and a few replies.
constexpr size_t kExpectedParents = 2;
constexpr size_t kExpectedReplies = 16;

class ThreadWalk {
 public:
  ThreadWalk(const Query& query, const v1::ThreadRequest& call)
      : call_(call),
        type_(query.view.schema().association_type(call.type())),
        root_{call.id().user(), call.id().item()},
        height_(call.has_height() ? call.height() : kMaxThreadLevels),
        depth_(call.has_depth() ? call.depth() : kMaxThreadLevels),
        presenter_(query, call),
        pager_(presenter_, 1 + (call.limit() == 0 ? kDefaultThreadRows : call.limit())) {}

  StatusOr<Reading> Run() {
    StoredObject object;
    const Existence existence = presenter_.Find(root_.Name(), object);
    if (VerdictOf(existence) == Verdict::kSkipped) return AbsenceOf(root_.Name(), existence);
    seen_.insert(root_.Key());
    if (existence == Existence::kUnknown) {
      pager_.Await();
      Foresee(root_, Direction::kUp);
      Foresee(root_, Direction::kDown);
      return pager_.Finish();
    }
    pager_.Offer(
        Response::kObjectFieldNumber, {}, 0, [] { return Verdict::kShown; },
        [&](std::string& out) { return presenter_.Encode(object, out); });
    Climb();
    Descend();
    AppendNumberField(pager_.body(), Response::kTruncatedFieldNumber,
                      pager_.has_more() || is_level_cut_ ? 1 : 0);
    return pager_.Finish();
  }

 private:
  using Response = v1::ThreadResponse;

  enum class Direction { kUp, kDown };

  struct Node {
    ObjectName Name() const { return {user, item}; }
    std::pair<std::string, uint64_t> Key() const { return {user, item}; }

    std::string user;
    uint64_t item = 0;
    uint32_t level = 0;  // How far it is from the root.
  };
  using NodeVisitor = absl::FunctionRef<bool(const Node&)>;

  Existence WalkFrom(const Node& node, Direction direction, NodeVisitor visit) {
    const bool is_up = direction == Direction::kUp;
    const RowRange range(keys::AssociationList(node.item, is_up ? type_.number : *type_.inverse),
                         {}, !is_up && call_.oldest_first());
    const size_t replies = node.level == 0 ? pager_.expected_rows() : kExpectedReplies;
    return presenter_.sources().Walk(
        node.user, range, is_up ? kExpectedParents : replies,
        [&](std::string_view key, std::string_view /*value*/) {
          const keys::Half half = keys::ParseAssociation(key).half;
          return visit({std::string(half.other), half.other_item, node.level + 1});
        });
  }

  // Has a node's list fetched in the same round as the node.
  void Foresee(const Node& node, Direction direction) {
    WalkFrom(node, direction, [](const Node& /*next*/) { return false; });
  }

  // Returns whether to go on in that direction, and sets `verdict` to kShown if from this node too.
  bool OfferNode(const Node& node, const Node& from, Direction direction, Verdict& verdict) {
    const bool is_up = direction == Direction::kUp;
    bool is_too_far = false;
    StoredObject object;
    verdict = Verdict::kSkipped;
    const auto judge = [&] {
      if (seen_.contains(node.Key())) return verdict;
      verdict = is_up ? VerdictOf(presenter_.Find(node.Name(), object))
                      : presenter_.JudgeById(node.Name(), object);
      is_too_far = verdict != Verdict::kSkipped && node.level > (is_up ? height_ : depth_);
      if (is_too_far) return verdict = Verdict::kSkipped;
      if (verdict == Verdict::kUnknown) Foresee(node, direction);
      if (verdict != Verdict::kSkipped) seen_.insert(node.Key());
      return verdict;
    };
    const auto encode = [&](std::string& out) {
      if (is_up) return presenter_.Encode(object, out);
      std::string encoded;
      const bool is_known = presenter_.Encode(object, encoded);
      AppendField(out, Response::Reply::kObjectFieldNumber, encoded);
      AppendIdField(out, Response::Reply::kParentFieldNumber, from.Name());
      AppendNumberField(out, Response::Reply::kDepthFieldNumber, node.level);
      return is_known;
    };
    const uint32_t number = is_up ? Response::kAncestorsFieldNumber : Response::kRepliesFieldNumber;
    const bool goes_on = pager_.Offer(number, {}, 0, judge, encode);
    is_level_cut_ = is_level_cut_ || is_too_far;
    return goes_on && !is_too_far;
  }

  void Climb() {
    for (std::optional<Node> parent = root_; parent && !pager_.has_more();) {
      const Node child = *std::exchange(parent, std::nullopt);
      const Existence existence = WalkFrom(child, Direction::kUp, [&](const Node& node) {
        Verdict verdict = Verdict::kSkipped;
        const bool goes_on = OfferNode(node, child, Direction::kUp, verdict);
        if (goes_on && verdict == Verdict::kShown) parent = node;
        return goes_on && verdict == Verdict::kSkipped;
      });
      if (existence == Existence::kUnknown) pager_.Defer();
    }
  }

  void Descend() {
    bool goes_on = !pager_.has_more();
    for (std::deque<Node> parents = {root_}; goes_on && !parents.empty(); parents.pop_front()) {
      const Node& parent = parents.front();
      const Existence existence = WalkFrom(parent, Direction::kDown, [&](const Node& node) {
        Verdict verdict = Verdict::kSkipped;
        goes_on = OfferNode(node, parent, Direction::kDown, verdict);
        if (verdict == Verdict::kShown) parents.push_back(node);
        return goes_on;
      });
      if (existence == Existence::kUnknown) goes_on = pager_.Defer();
      if (goes_on && parents.size() > 1 && presenter_.has_read_enough()) goes_on = pager_.Stop();
    }
  }

  const v1::ThreadRequest& call_;
  const AssociationType& type_;
  const Node root_;
  const uint32_t height_;
  const uint32_t depth_;
  Presenter presenter_;
  Pager pager_;
  absl::flat_hash_set<std::pair<std::string, uint64_t>> seen_;
  bool is_level_cut_ = false;
};

}  // namespace

void Check(Checker& check, const v1::ThreadRequest& call) {
  if (!check.EdgeType(call.type()).inverse) {
    check.Note(InvalidArgument("type {} has no inverse, which a thread needs to find replies",
                               Quote(call.type())));
  }
  check.AtMost(call.height(), kMaxThreadLevels, "levels of ancestors");
  check.AtMost(call.depth(), kMaxThreadLevels, "levels of replies");
  check.PageLimit(call.limit());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::ThreadRequest& call) {
  return ThreadWalk(query, call).Run();
}

}  // namespace kith
