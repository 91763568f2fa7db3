#include "cluster/leading/log_writer.h"

namespace kith {
namespace {

// A record of this size, with one more entry or the cluster, is still under kMaxMetaChangeBytes.
constexpr size_t kMaxRecordBytes = 256 * kKiB;
constexpr size_t kMaxProposals = 65'536;

}  // namespace

bool Draft::HasRoom() const { return bytes_ < kMaxRecordBytes && !record_.has_cluster(); }

void Draft::Put(wire::Entry entry) {
  users_.insert(entry.user());
  if (entry.version() == 0) ++new_users_;
  bytes_ += entry.ByteSizeLong();
  *record_.add_entries() = std::move(entry);
}

wire::Cluster& Draft::ChangeCluster() {
  if (!record_.has_cluster()) *record_.mutable_cluster() = table_.cluster();
  return *record_.mutable_cluster();
}

void Draft::Remember(std::string request_key, uint64_t created, int64_t now_millis) {
  wire::RememberedRequest& request = *record_.add_requests();
  request.set_key(std::move(request_key));
  request.set_created(created);
  request.set_time(now_millis);
  bytes_ += request.ByteSizeLong();
}

void Draft::RaiseItemFloor(uint64_t item) {
  record_.set_item_floor(std::max(record_.item_floor(), item));
}

LogWriter::LogWriter(Executor& executor, PlacementLog& log, uint64_t token, Callback<Draft&> fill,
                     Task on_deposed)
    : log_(log),
      token_(token),
      fill_(std::move(fill)),
      on_deposed_(std::move(on_deposed)),
      write_(executor, [this] { Write(); }) {}

Status LogWriter::Admit() const {
  KITH_RETURN_IF_ERROR(log_.append_error());
  if (proposals_.size() < kMaxProposals) return OkStatus();
  return ResourceExhausted("the manager has too many changes waiting");
}

void LogWriter::Propose(Proposal proposal) {
  proposals_.push_back(std::move(proposal));
  Wake();
}

void LogWriter::ProposeForCluster(Callback<Draft&> change) {
  Propose([change = std::move(change)](Draft& draft) mutable {
    if (!draft.CanChangeCluster()) return false;
    change(draft);
    return true;
  });
}

void LogWriter::Tick() {
  if (!IsIdle() || !log_.IsDueToForget()) return;
  Propose([](Draft& draft) {
    draft.OnCommit([] {});
    return true;
  });
}

void LogWriter::Write() {
  if (appending_) return;
  Draft draft(log_.table());
  std::vector<Proposal> postponed;
  while (!proposals_.empty() && draft.HasRoom()) {
    Proposal proposal = std::move(proposals_.front());
    proposals_.pop_front();
    if (!proposal(draft)) postponed.push_back(std::move(proposal));
  }
  proposals_.insert(proposals_.begin(), std::make_move_iterator(postponed.begin()),
                    std::make_move_iterator(postponed.end()));
  if (draft.HasRoom()) fill_(draft);
  if (draft.record_.ByteSizeLong() == 0 && draft.on_commit_.empty()) return;

  appending_ = true;
  log_.Append(
      token_, std::move(draft.record_),
      lifetime_.IfAlive([this, tasks = std::move(draft.on_commit_)](const Status& status) mutable {
        if (!status.ok()) return std::exchange(on_deposed_, nullptr)();
        appending_ = false;
        for (Task& task : tasks) task();
        Wake();
      }));
}

}  // namespace kith
