#include "graph/reporter.h"

#include <algorithm>
#include <bit>

#include "calls/encoding.h"

namespace kith {
namespace {

constexpr size_t kMaxBacklogBytes = 256 * kKiB;
// Changes of size below this are not worth a report.
constexpr uint64_t kSmallUserBytes = 16 * kKiB;
// If more lists than this are missed while there is no session, all are sent in the next.
constexpr size_t kMaxMissedLists = 65'536;
constexpr size_t kMaxSamples = 64;
constexpr Duration kSamplePeriod = std::chrono::seconds(1);
// Fewer lists than this are sent at once, whatever else is going on.
constexpr size_t kManyLists = 1000;
// About how long writes take to resume after a lost shard has been declared down.
constexpr Duration kFailoverTime = std::chrono::seconds(3);
constexpr Duration kLeaderForgottenAfter = std::chrono::seconds(2);
constexpr Duration kMaxYield = std::chrono::seconds(10);

}  // namespace

Reporter::Reporter(Executor& executor, const LocalUsers& users, const QueryCounts& counts,
                   Circuits& circuits, uint64_t seed)
    : executor_(executor),
      users_(users),
      counts_(counts),
      circuits_(circuits),
      random_(seed),
      drain_(executor, RunQueue::Class::kBackground, [this] { Drain(); }),
      sampler_(executor, kSamplePeriod, [this] { SendSamples(); }) {}

bool Reporter::AcceptLeader(NodeId sender, const wire::Frame& frame) {
  const uint64_t token = frame.token();
  const Instant now = executor_.Now();
  const bool is_present_leader = sender == leader_ && token == leader_token_;
  // Tokens start again when the metadata store is replaced.
  if (!is_present_leader && token <= leader_token_ &&
      now < leader_heard_at_ + kLeaderForgottenAfter)
    return false;
  if (!is_present_leader) circuits_.Close(leader_);
  leader_ = sender;
  leader_token_ = token;
  leader_heard_at_ = now;
  return true;
}

void Reporter::OnSession() {
  is_asked_ = false;
  if (!unconfirmed_) list_request_ = 0;
  for (const std::string& user : unconfirmed_.value_or(std::vector<std::string>()))
    ReportList(user);
  unconfirmed_.emplace();
}

void Reporter::OnListRequest(uint64_t request) {
  is_asked_ = true;
  if (std::exchange(list_request_, request) != request) ReportAllLists();
  drain_.Request();
}

void Reporter::OnCircuitProgress() {
  if (circuits_.Backlog(leader_) == 0) unconfirmed_.emplace();
  drain_.Request();
}

void Reporter::ReportAllLists() {
  lists_asked_at_ = executor_.Now();
  next_of_all_ = 0;
  unreported_.clear();
}

void Reporter::ReportList(const std::string& user) {
  if (!is_asked_ || circuits_.Session(leader_) == 0) {
    if (unreported_.size() >= kMaxMissedLists) list_request_ = 0;
    if (list_request_ == 0) return;
  }
  unreported_.insert(user);
  drain_.Request();
}

void Reporter::SendReads(wire::Item item) {
  if (unconfirmed_ && unconfirmed_->size() == kMaxMissedLists) unconfirmed_.reset();
  if (unconfirmed_) unconfirmed_->push_back(item.reads().user());
  Send(std::move(item));
}

void Reporter::ReportChanges(const Transaction& transaction) {
  withheld_ |= users_.IsInLoad();
  if (users_.IsInLoad()) return;
  wire::Item item;
  for (const auto& [other, reads] : transaction.ChangedReads()) {
    reads ? item.mutable_reads()->add_added(other) : item.mutable_reads()->add_removed(other);
  }
  const auto [before, after] = transaction.SizeChange();
  if (std::bit_width(before / kSmallUserBytes) != std::bit_width(after / kSmallUserBytes)) {
    item.mutable_reads()->set_bytes(after);
  }
  if (!item.has_reads()) return;
  item.mutable_reads()->set_user(transaction.user());
  circuits_.Session(leader_) != 0 ? SendReads(std::move(item)) : ReportList(transaction.user());
}

void Reporter::Sample(const std::string& user, const v1::Request& request) {
  const uint64_t place = ++calls_ <= kMaxSamples ? calls_ - 1 : random_.Below(calls_);
  if (place >= kMaxSamples) return;
  if (place == samples_.size()) samples_.emplace_back();
  samples_[place] = {user, request.has_feed()};
}

void Reporter::SendSamples() {
  wire::Item item;
  wire::Samples& samples = *item.mutable_samples();
  samples.set_calls(std::exchange(calls_, 0));
  const QueryCounts before = std::exchange(reported_, counts_);
  samples.set_local_queries(reported_.local_queries - before.local_queries);
  samples.set_queries(samples.local_queries() + reported_.remote_queries - before.remote_queries);
  for (SampledCall& call : std::exchange(samples_, {})) {
    *(call.feed ? samples.add_feeds() : samples.add_other_calls()) = std::move(call.user);
  }
  if (samples.calls() + samples.queries() > 0 && circuits_.Backlog(leader_) < kMaxBacklogBytes)
    Send(std::move(item));
}

void Reporter::Send(wire::Item item) { circuits_.Send(leader_, std::move(item)); }

bool Reporter::IsIdle() const {
  return circuits_.Session(leader_) != 0 && is_asked_ && !withheld_ && !next_of_all_ &&
         unreported_.empty() && circuits_.Backlog(leader_) == 0;
}

// Writes wait for a failover, and nothing urgent waits for the leader's graph.
bool Reporter::YieldsToFailover() {
  const Instant now = executor_.Now();
  const auto is_live = [&](ShardId shard) { return IsLive(users_.cluster(), shard); };
  const size_t copies_left = next_of_all_ ? users_.copies().table().limit() - *next_of_all_ : 0;
  if (copies_left < kManyLists || now > lists_asked_at_ + kMaxYield) return false;
  if (std::ranges::any_of(circuits_.out_of_touch(), is_live)) yield_until_ = now + kFailoverTime;
  return now < yield_until_;
}

const Copy* Reporter::TakeDue() {
  const CopyTable& copies = users_.copies().table();
  if (!next_of_all_) return copies.Find(unreported_.extract(unreported_.begin()).value());
  if (*next_of_all_ < copies.limit()) return copies.At((*next_of_all_)++);
  next_of_all_.reset();
  return nullptr;
}

void Reporter::Drain() {
  if (users_.IsInLoad()) {
    withheld_ |= !std::exchange(unreported_, {}).empty();
    return;
  }
  if (std::exchange(withheld_, false)) ReportAllLists();
  if (!is_asked_ || circuits_.Session(leader_) == 0 || YieldsToFailover()) return;
  while ((next_of_all_ || !unreported_.empty()) && circuits_.Backlog(leader_) < kMaxBacklogBytes) {
    // Even a master that has lost its data reports, since the leader waits for every list.
    if (const Copy* copy = TakeDue(); copy != nullptr && copy->master() == users_.self())
      SendList(*copy);
    if (drain_.Yields()) return;
  }
}

void Reporter::SendList(const Copy& copy) {
  wire::Item item;
  wire::Reads& reads = *item.mutable_reads();
  reads.set_user(copy.user());
  reads.set_whole(true);
  if (!copy.pages.empty()) {
    const std::optional<std::string> row = users_.copies().RowsOf(copy).Get(keys::kUser);
    reads.set_bytes(Decode<wire::UserRow>(row.value_or("")).bytes());
  }
  for (const TypeNumber type : users_.schema().local_types()) {
    users_.copies().RowsOf(copy).ScanPrefix(
        keys::Links(kProfileItem, type), [&](std::string_view key, std::string_view /*value*/) {
          reads.add_added(std::string(keys::ParseLink(key).other));
          return true;
        });
  }
  SendReads(std::move(item));
}

}  // namespace kith
