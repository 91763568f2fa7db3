#include "roles/manager/lookups.h"

namespace kith {
namespace {

constexpr size_t kMaxCallsAwaitingHead = 16'384;
constexpr Duration kMaxHeadWait = std::chrono::milliseconds(500);
constexpr uint32_t kMaxEntriesPerPage = 8192;

}  // namespace

void Lookups::OnCall(Caller caller, std::shared_ptr<const wire::Call> call) {
  const wire::Lookup& lookup = call->lookup();
  const bool needs_head = call->has_list_entries() || lookup.at_head() ||
                          Contradicts(table().cluster(), lookup.log()) ||
                          !std::ranges::all_of(lookup.users(), [&](const std::string& user) {
                            return IsVisible(user);
                          });
  if (!needs_head) return messenger_.Reply(caller, Lookup(lookup, /*can_deny=*/false));
  // Waiting for a store that is away would hold up the users that are known.
  const bool store_is_away =
      calls_awaiting_head_ >= kMaxCallsAwaitingHead || !head_status_.ok() ||
      (calls_awaiting_head_ > 0 && messenger_.executor().Now() > head_wanted_since_ + kMaxHeadWait);
  if (store_is_away) {
    if (calls_awaiting_head_ == 0) AwaitHead(nullptr);
    return Answer(caller, *call, Unavailable("the metadata store is unreachable"));
  }
  AwaitHead([this, caller, call = std::move(call)](const Status& status) {
    Answer(caller, *call, status);
  });
}

void Lookups::AwaitHead(Callback<const Status&> done) {
  if (calls_awaiting_head_++ == 0) head_wanted_since_ = messenger_.executor().Now();
  log_.CatchUp([this, done = std::move(done)](const Status& status) mutable {
    --calls_awaiting_head_;
    head_wanted_since_ = messenger_.executor().Now();
    head_status_ = status;
    if (done) done(status);
  });
}

void Lookups::Answer(const Caller& caller, const wire::Call& call, Status head) {
  if (head.ok() && !table().Covers(call.lookup().log())) {
    return messenger_.Reply(
        caller, RetryReply(Unavailable(
                    "the metadata store has lost part of the directory; see --recover")));
  }
  head.Update(can_vouch_());
  // A cluster that has never had a shard may stand in for one whose store was erased.
  if (table().cluster().shards().empty())
    head.Update(Unavailable("no shard has joined the cluster"));
  if (!head.ok() && (call.has_list_entries() || call.lookup().at_head())) {
    return messenger_.Reply(caller, RetryReply(Unavailable("{}", MessageOf(head))));
  }
  messenger_.Reply(
      caller, call.has_lookup() ? Lookup(call.lookup(), head.ok()) : List(call.list_entries()));
}

bool Lookups::IsVisible(const std::string& user) const {
  return !IsLoadOpen(table().cluster()) && table().users().Find(user);
}

wire::Reply Lookups::Lookup(const wire::Lookup& lookup, bool can_deny) const {
  wire::Reply reply;
  wire::LookupReply& found = *reply.mutable_lookup();
  found.set_log_position(table().position());
  if (lookup.cluster_version() < table().cluster().version())
    *found.mutable_cluster() = table().cluster();
  for (const std::string& user : lookup.audience())
    found.add_audience_floors(table().AudienceFloor(user));
  for (int i = 0; i < lookup.users_size(); ++i) {
    std::optional<wire::Entry> entry = table().Find(lookup.users(i));
    if (!can_deny && !IsVisible(lookup.users(i))) {
      found.add_unknown(i);
    } else if (entry) {
      *found.add_entries() = *std::move(entry);
    }
  }
  return reply;
}

wire::Reply Lookups::List(const wire::ListEntries& list) const {
  wire::Reply reply;
  wire::ListEntriesReply& page = *reply.mutable_list_entries();
  page.set_item_floor(table().item_floor());
  if (IsLoadOpen(table().cluster())) return reply;
  const uint32_t limit = std::min(list.limit(), kMaxEntriesPerPage);
  table().users().ForEachAfter(list.after(), [&](UserIndex user) {
    page.set_more(std::cmp_equal(page.entries_size(), limit));
    if (!page.more()) *page.add_entries() = table().At(user).value();
    return !page.more();
  });
  return reply;
}

}  // namespace kith
