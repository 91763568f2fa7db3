// The Feed call.
#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/feed/ranking.h"
#include "graph/feed/walk.h"

namespace kith {
namespace {

StatusOr<Reading> ReadNewestFirst(const Query& query, const v1::FeedRequest& call,
                                  Presenter& presenter) {
  const std::string scope = "feed\n" + call.user();
  Pager pager(presenter, call.limit());
  FeedWalk walk(query, call, presenter, pager);
  walk.AnswerFromParts(scope);
  if (!call.cursor().empty()) {
    KITH_ASSIGN_OR_RETURN(const Cursor last,
                          ReadPlace(presenter.standpoint(), call.cursor(), scope));
    *walk.read().mutable_after() = ToPosition({last.time, last.text, last.number});
  }
  std::optional<Reading> first = walk.Run([&](const StoredObject& post) {
    return pager.OfferObject(v1::FeedResponse::kItemsFieldNumber, post,
                             Presenter::Reposts::kOnceIfTargetIsShown);
  });
  if (first) return *std::move(first);
  return pager.Finish(scope);
}

}  // namespace

void Check(Checker& check, const v1::FeedRequest& call) {
  check.AtMost(call.edge_types_size() + call.object_types_size(), kMaxFeedTypes, "types in a feed");
  for (const std::string& type : call.edge_types()) check.LocalType(type);
  for (const std::string& type : call.object_types()) check.SharedObjectType(type);
  check.PageLimit(call.limit());
  CheckTerms(check, call);
}

StatusOr<Reading> Serve(const Query& query, const v1::FeedRequest& call) {
  Presenter presenter(query, call);
  StatusOr<Reading> reading = call.has_ranking() ? ReadRanked(query, call, presenter)
                                                 : ReadNewestFirst(query, call, presenter);
  if (Answered* answered = reading.ok() ? std::get_if<Answered>(&*reading) : nullptr) {
    answered->has_read_neighbours = true;
    AppendShardsRead(answered->body,
                     query.fetched != nullptr ? query.fetched->tally() : RemoteTally());
  }
  return reading;
}

}  // namespace kith
