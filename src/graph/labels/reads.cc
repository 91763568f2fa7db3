// ResolveNames and ListTagged. Their viewer's master serves them, or else that of the first label's
// bucket.
#include "graph/labels/reads.h"

#include "base/wire_fields.h"
#include "calls/buckets.h"
#include "calls/calls.h"
#include "calls/checker.h"
#include "calls/handlers.h"
#include "calls/labels.h"
#include "graph/showing/from_front_end.h"
#include "graph/showing/pager.h"
#include "graph/showing/sealed_cursor.h"
#include "kith/call_traits.h"

namespace kith {
namespace {

constexpr std::string_view kNamesScope = "names";

struct Owner {
  std::string user;
  uint64_t item = 0;
};

Existence FindOwner(Sources& sources, const std::string& name, Owner& owner) {
  const v1::ObjectId place = PlaceOfLabel(name);
  const Existence of_list = sources.Walk(
      place.user(), {keys::AssociationList(place.item(), kNamedType), {}, /*oldest_first=*/false},
      /*expected=*/1, [&](std::string_view key, std::string_view fields) {
        const keys::Half half = keys::ParseAssociation(key).half;
        if (FieldOf(fields, kLabelField) == name)
          owner = {std::string(half.other), half.other_item};
        return false;
      });
  if (of_list == Existence::kUnknown) return of_list;
  return owner.user.empty() ? Existence::kNoObject : Existence::kFound;
}

StatusOr<Reading> ShowPage(const Standpoint& at, const v1::ResolveNamesRequest& call) {
  using Response = v1::ResolveNamesResponse;
  Cursor next;
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(next, OpenCursor(call.cursor(), kNamesScope, at.cluster_id));
  }
  Presenter presenter(at, TermsOf(call));
  const bool with_objects =
      call.with_objects() || !call.fields().empty() || !presenter.terms().is_bare();
  Pager pager(presenter, kMaxResolvedNames);
  for (uint64_t i = next.number; std::cmp_less(i, call.names_size()); ++i) {
    const std::string& name = call.names(static_cast<int>(i));
    Owner owner;
    StoredObject object;
    const auto judge = [&] {
      const Verdict of_name = VerdictOf(FindOwner(presenter.sources(), name, owner));
      if (of_name != Verdict::kShown || !with_objects) return of_name;
      return presenter.JudgeById({owner.user, owner.item}, object);
    };
    const auto encode = [&](std::string& row) {
      AppendField(row, Response::Named::kNameFieldNumber, name);
      AppendIdField(row, Response::Named::kIdFieldNumber, {owner.user, owner.item});
      if (!with_objects) return true;
      const size_t start = BeginField(row, Response::Named::kObjectFieldNumber);
      const bool is_known = presenter.Encode(object, row);
      EndField(row, start);
      return is_known;
    };
    if (!pager.Offer(Response::kNamedFieldNumber, {.number = i + 1}, 0, judge, encode)) break;
  }
  return pager.Finish(kNamesScope);
}

StatusOr<Reading> ShowPage(const Standpoint& at, const v1::ListTaggedRequest& call) {
  const std::string scope =
      fmt::format("tagged\n{}{}", call.tag(), OrderInScope(call.oldest_first()));
  const v1::ObjectId place = PlaceOfLabel(call.tag());
  RowRange range(keys::AssociationList(place.item(), kTaggedType), call.time(),
                 call.oldest_first());
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(const Cursor last, ReadPlace(at, call.cursor(), scope));
    range.SkipThrough(
        keys::Association({place.item(), kTaggedType, last.text, last.number}, last.time));
  }
  Presenter presenter(at, TermsOf(call));
  Pager pager(presenter, call.limit());
  const auto offer = [&](std::string_view key, std::string_view fields) {
    const keys::TimedHalf row = keys::ParseAssociation(key);
    StoredObject object;
    const auto judge = [&] {
      if (FieldOf(fields, kLabelField) != call.tag()) return Verdict::kSkipped;
      // That a row follows a full page is not worth fetching its object.
      if (pager.is_full())
        return presenter.sight().Hides(row.half.other) ? Verdict::kSkipped : Verdict::kShown;
      return presenter.JudgeById({row.half.other, row.half.other_item}, object);
    };
    return pager.Offer(v1::ListTaggedResponse::kObjectsFieldNumber,
                       {row.time, row.half.other_item, row.half.other}, fields.size(), judge,
                       [&](std::string& out) { return presenter.Encode(object, out); });
  };
  if (presenter.sources().Walk(place.user(), std::move(range), pager.expected_rows(), offer) ==
      Existence::kUnknown) {
    pager.Defer();
  }
  return pager.Finish(scope);
}

// A bucket that does not exist yet has no master to ask, and no labels.
template <typename Call>
void ServeAtMasterOrHere(FrontEndCall& front, const Call& call) {
  if (!call.viewer().user().empty()) return front.PassToMaster();
  const auto whole = std::make_shared<v1::Request>(front.request());
  const auto here = [&front, whole] {
    const Call& copy = CallTraits<Call>::In(*whole);
    ShowFromFrontEnd(
        front, copy.critical(), [whole, &copy](const Standpoint& at) { return ShowPage(at, copy); },
        [&front, whole](StatusOr<std::string> body) {
          if (!body.ok()) return front.Fail(body.status());
          front.Finish({.response = EncodeResponse(*whole, *std::move(body))});
        });
  };
  if (SubjectOf(*whole) == nullptr) return here();
  front.AskMaster(0, [&front, here](CallResult result) {
    absl::IsNotFound(result.status) ? here() : front.Finish(std::move(result));
  });
}

}  // namespace

void Check(Checker& check, const v1::ResolveNamesRequest& call) {
  check.AtMost(call.names_size(), kMaxResolvedNames, "names in one call");
  for (const std::string& name : call.names()) check.Note(ValidateLabel("name", name));
  CheckTerms(check, call);
}

void Serve(FrontEndCall& front, const v1::ResolveNamesRequest& call) {
  ServeAtMasterOrHere(front, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::ResolveNamesRequest& call) {
  return ShowPage(Standpoint::Of(query), call);
}

void Check(Checker& check, const v1::ListTaggedRequest& call) {
  check.Note(ValidateLabel("tag", call.tag()));
  check.PageLimit(call.limit());
  CheckTerms(check, call);
}

void Serve(FrontEndCall& front, const v1::ListTaggedRequest& call) {
  ServeAtMasterOrHere(front, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::ListTaggedRequest& call) {
  return ShowPage(Standpoint::Of(query), call);
}

void FindTakenNames(FrontEndCall& front,
                    const google::protobuf::RepeatedPtrField<std::string>& names,
                    Callback<StatusOr<v1::ResolveNamesResponse>> done) {
  v1::ResolveNamesRequest call;
  *call.mutable_names() = names;
  ShowFromFrontEnd(
      front, /*critical=*/true, [call](const Standpoint& at) { return ShowPage(at, call); },
      [done = std::move(done)](const StatusOr<std::string>& body) mutable {
        body.ok() ? done(Decode<v1::ResolveNamesResponse>(*body)) : done(body.status());
      });
}

}  // namespace kith
