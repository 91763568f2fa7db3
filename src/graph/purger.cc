#include "graph/purger.h"

#include "graph/associations/halves.h"
#include "graph/objects/items.h"

namespace kith {
namespace {

constexpr size_t kMaxHalvesPerWrite = 512;
// The wait for room in the outbox doubles, since one shard may hold up many purges for long.
constexpr Duration kFirstOutboxWait = std::chrono::milliseconds(5);
constexpr Duration kMaxOutboxWait = std::chrono::milliseconds(200);

}  // namespace

Purger::Purger(Executor& executor, const LocalUsers& users, Primary& primary, Outbox& outbox,
               Reporter& reporter)
    : executor_(executor), users_(users), primary_(primary), outbox_(outbox), reporter_(reporter) {}

void Purger::Start(const std::string& user) {
  JobPtr& job = jobs_[user];
  if (!job) job = std::make_shared<Job>(Job{.user = user});
  StepSoon(job, Duration::zero());
}

void Purger::Stop(const std::string& user) {
  if (const auto job = jobs_.extract(user)) job.mapped()->stopped = true;
}

void Purger::Tick() {
  for (const auto& [user, job] : jobs_) StepSoon(job, Duration::zero());
}

void Purger::StepSoon(const JobPtr& job, Duration delay) {
  if (std::exchange(job->waiting, true)) return;
  executor_.After(delay, lifetime_.IfAlive([this, job] {
    job->waiting = false;
    if (!job->stopped) Step(job);
  }));
}

void Purger::Step(const JobPtr& job) {
  Copy& copy = *users_.FindMastered(job->user);
  if (!primary_.AdmitWrite(copy).ok()) return;
  const size_t room = std::min(outbox_.RoomFor(job->user, {}), kMaxHalvesPerWrite);
  if (room == 0 || outbox_.SizeOf(job->user) > kMaxHalvesPerWrite) return AwaitOutbox(job);

  // A user's deletion covers its deleted objects too.
  const bool whole_user = copy.is_deleting();
  std::optional<uint64_t> item;
  users_.copies().RowsOf(copy).ScanPrefix(keys::Kind(keys::kPurgeRow),
                                          [&](std::string_view key, std::string_view /*value*/) {
                                            item = keys::ParseNumber(key);
                                            return false;
                                          });
  if (!whole_user && !item) return Stop(job->user);
  const std::string prefix = whole_user ? keys::Kind(keys::kLinkRow) : keys::Links(*item);
  if (std::exchange(job->prefix, prefix) != prefix) job->resume_from = prefix;

  Transaction transaction(users_.View(copy), executor_.WallMillis());
  if (!RemoveSome(*job, transaction, room)) {
    if (whole_user) return ReportPurged(job, copy, NextItem(transaction));
    transaction.Erase(keys::Purge(*item));
    job->prefix.clear();
  }
  if (transaction.empty()) return;
  job->outbox_wait = {};
  job->waiting = true;
  outbox_.Commit(copy, transaction, [this, job](const Status& status) {
    job->waiting = false;
    if (status.ok()) StepSoon(job, Duration::zero());
  });
}

void Purger::AwaitOutbox(const JobPtr& job) {
  job->outbox_wait = std::clamp(job->outbox_wait * 2, kFirstOutboxWait, kMaxOutboxWait);
  StepSoon(job, job->outbox_wait);
}

bool Purger::RemoveSome(Job& job, Transaction& transaction, size_t most) {
  std::vector<std::string> links;
  transaction.view().rows().Scan(job.resume_from, keys::PrefixEnd(job.prefix),
                                 [&](std::string_view key, std::string_view /*value*/) {
                                   links.emplace_back(key);
                                   return links.size() < most;
                                 });
  for (const std::string& link : links) {
    const keys::Half half = keys::ParseLink(link);
    if (!transaction.schema().HasAssociationType(half.type) ||
        !RemoveWithTwin(transaction, half).ok())
      break;
    job.resume_from = keys::After(link);
  }
  return !links.empty();
}

// The report may be lost, so it is repeated at each tick until the leader erases the user.
void Purger::ReportPurged(const JobPtr& job, Copy& copy, uint64_t next_item) {
  if (outbox_.SizeOf(job->user) > 0) return AwaitOutbox(job);
  copy.knows_if_purged = true;
  copy.is_purged = true;
  wire::Item item;
  item.mutable_purged()->set_user(copy.user());
  item.mutable_purged()->set_created(copy.entry().created());
  item.mutable_purged()->set_next_item(next_item);
  job->waiting = true;
  primary_.Confirm(copy, [this, job, item = std::move(item)](const Status& status) mutable {
    job->waiting = false;
    if (status.ok()) reporter_.Send(std::move(item));
  });
}

}  // namespace kith
