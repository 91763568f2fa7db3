#include "datasets/serving/catalogue.h"

#include <algorithm>

#include "calls/calls.h"
#include "calls/checker.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "cluster/leading/request_key.h"
#include "datasets/format/layout.h"
#include "datasets/serving/holders.h"

namespace kith {
namespace {

using Version = wire::DatasetVersion;

constexpr uint32_t kDefaultKeptVersions = 3;
// Datasets are part of the cluster's record, which must fit one change of the metadata store.
constexpr size_t kMaxDatasetsBytes = 384 * kKiB;
constexpr size_t kHolderBytes = 2;

template <typename Repeated, typename Predicate>
void EraseIf(Repeated& field, Predicate unwanted) {
  field.erase(std::remove_if(field.begin(), field.end(), unwanted), field.end());
}

wire::Dataset* FindMutableDataset(wire::Cluster& cluster, std::string_view name) {
  return const_cast<wire::Dataset*>(FindDataset(cluster, name));
}

bool IsPush(const Version& version) { return version.state() == Version::PUSHING; }

// Keeps the newest `keep` of the finished versions, and as many notes of those rolled back.
void ForgetOldVersions(wire::Dataset& dataset) {
  for (const Version::State state : {Version::READY, Version::ROLLED_BACK}) {
    auto surplus = std::ranges::count(dataset.versions(), state, &Version::state) - dataset.keep();
    EraseIf(*dataset.mutable_versions(),
            [&](const Version& version) { return version.state() == state && surplus-- > 0; });
  }
}

Status CheckRoomForDatasets(const wire::Cluster& cluster) {
  size_t bytes = 0;
  for (const wire::Dataset& dataset : cluster.datasets()) bytes += dataset.ByteSizeLong();
  // While a chunk moves it has up to twice its usual holders.
  ForEachVersion(cluster, [&](const Version& version) {
    bytes += PartitionsOf(version) * kHolderBytes * 2 * (cluster.settings().replicas() + 1);
  });
  if (bytes <= kMaxDatasetsBytes) return OkStatus();
  return FailedPrecondition(
      "the cluster's datasets would have too many partitions in all: drop some versions, or build "
      "with fewer");
}

StatusOr<uint64_t> AddPush(wire::Cluster& cluster, const v1::BeginPushRequest& call,
                           uint64_t position, int64_t now) {
  if (FindDataset(cluster, call.dataset()) == nullptr) {
    wire::Dataset& added = *cluster.add_datasets();
    added.set_name(call.dataset());
    added.set_keep(kDefaultKeptVersions);
    auto& all = *cluster.mutable_datasets();
    std::sort(all.pointer_begin(), all.pointer_end(),
              [](const auto* a, const auto* b) { return a->name() < b->name(); });
  }
  wire::Dataset& dataset = *FindMutableDataset(cluster, call.dataset());
  if (call.version() != 0 && call.version() <= dataset.last()) {
    return FailedPrecondition("dataset {} has had version {} already", Quote(call.dataset()),
                              dataset.last());
  }
  v1::DatasetManifest manifest = call.manifest();
  manifest.DiscardUnknownFields();
  auto& versions = *dataset.mutable_versions();
  EraseIf(versions, [&](const Version& version) {
    return IsPush(version) && Encode(version.manifest()) != Encode(manifest);
  });
  if (std::ranges::none_of(versions, IsPush)) {
    Version& added = *versions.Add();
    added.set_id(position);
    added.set_time(now);
    for (int i = 0; i < manifest.chunks_size(); ++i) added.add_holders();
    *added.mutable_manifest() = std::move(manifest);
  }
  Version& push = *versions.rbegin();
  push.set_number(call.version() != 0 ? call.version() : dataset.last() + 1);
  push.set_keep(call.keep());
  push.set_bytes_per_second(call.bytes_per_second());
  KITH_RETURN_IF_ERROR(CheckRoomForDatasets(cluster));
  return push.id();
}

// What a push still lacks. An error if too few shards are up to hold it.
StatusOr<v1::CommitPushResponse> ProgressOf(const wire::Cluster& cluster, const Version& push) {
  v1::CommitPushResponse progress;
  if (const size_t shards = TargetsOf(cluster, push, 0).size();
      shards < cluster.settings().min_copies()) {
    return Unavailable("{} shards can take chunks, and a push needs {}", shards,
                       cluster.settings().min_copies());
  }
  for (uint32_t partition = 0; partition < PartitionsOf(push); ++partition) {
    if (LiveHoldersOf(cluster, push, partition).empty()) progress.add_missing_partitions(partition);
    progress.set_copies_left(progress.copies_left() +
                             AwaitedHoldersOf(cluster, push, partition).size());
  }
  return progress;
}

void MakeLive(wire::Dataset& dataset) {
  Version& push = *dataset.mutable_versions()->rbegin();
  push.set_state(Version::READY);
  dataset.set_live(push.number());
  dataset.set_last(push.number());
  if (push.keep() != 0) dataset.set_keep(push.keep());
  ForgetOldVersions(dataset);
}

StatusOr<uint64_t> GoBack(wire::Cluster& cluster, const std::string& name) {
  wire::Dataset* dataset = FindMutableDataset(cluster, name);
  if (dataset == nullptr) return NoSuchDataset(name);
  Version* live = nullptr;
  const Version* earlier = nullptr;
  for (Version& version : *dataset->mutable_versions()) {
    if (version.state() == Version::READY) earlier = std::exchange(live, &version);
  }
  if (earlier == nullptr)
    return FailedPrecondition("dataset {} keeps no earlier version to roll back to", Quote(name));
  const uint64_t number = earlier->number();
  if (FewestCopies(cluster, *earlier) == 0) {
    return FailedPrecondition("part of version {} of dataset {} is on no shard that is up", number,
                              Quote(name));
  }
  live->set_state(Version::ROLLED_BACK);
  live->clear_holders();
  live->mutable_manifest()->clear_chunks();
  dataset->set_live(number);
  ForgetOldVersions(*dataset);
  return number;
}

Status Remove(wire::Cluster& cluster, const v1::DropDatasetRequest& call) {
  wire::Dataset* dataset = FindMutableDataset(cluster, call.dataset());
  if (dataset == nullptr) return NoSuchDataset(call.dataset());
  if (call.version() != 0) {
    if (FindVersion(*dataset, call.version()) == nullptr)
      return NoSuchVersion(call.dataset(), call.version());
    if (call.version() == dataset->live()) {
      return FailedPrecondition("version {} is live: roll it back, or drop the whole dataset",
                                call.version());
    }
    EraseIf(*dataset->mutable_versions(),
            [&](const Version& version) { return version.number() == call.version(); });
    if (!dataset->versions().empty()) return OkStatus();
  }
  EraseIf(*cluster.mutable_datasets(),
          [&](const wire::Dataset& other) { return other.name() == call.dataset(); });
  return OkStatus();
}

const char* StateName(const wire::Dataset& dataset, const Version& version) {
  if (version.state() != Version::READY) return IsPush(version) ? "pushing" : "rolled back";
  return version.number() == dataset.live() ? "live" : "kept";
}

}  // namespace

void Catalogue::List(const LeaderCall& call) const {
  const wire::Cluster& cluster = table_.cluster();
  v1::ListDatasetsResponse response;
  for (const wire::Dataset& dataset : cluster.datasets()) {
    v1::DatasetInfo& info = *response.add_datasets();
    info.set_name(dataset.name());
    info.set_live_version(dataset.live());
    info.set_keep(dataset.keep());
    for (const Version& version : dataset.versions()) {
      v1::DatasetVersion& row = *info.add_versions();
      const DatasetSize size = SizeOf(version.manifest());
      row.set_version(version.number());
      row.set_state(StateName(dataset, version));
      row.set_value_schema(version.manifest().value_schema());
      row.set_records(size.records);
      row.set_bytes(size.bytes);
      row.set_partitions(PartitionsOf(version));
      row.set_copies(FewestCopies(cluster, version));
      row.set_time(version.time());
      if (call.request().list_datasets().with_manifests())
        *row.mutable_manifest() = version.manifest();
    }
  }
  call.Reply(call.Answer(response));
}

void Catalogue::Change(const LeaderCall& call, Edit edit, Answer answer) {
  writer_.ProposeForCluster(
      [this, call, edit = std::move(edit), answer = std::move(answer)](Draft& draft) {
        const RequestKey request(
            fmt::format("{}\n{}", RulesOf(call.request()).name, RequestIdOf(call.request())), call);
        std::optional<uint64_t> result = request.FindIn(draft.table());
        if (!result) {
          wire::Cluster cluster = draft.table().cluster();
          const StatusOr<uint64_t> edited = edit(cluster, draft.position());
          if (!edited.ok()) return call.ReplyOnCommit(draft, ErrorReply(edited.status()));
          draft.ChangeCluster() = std::move(cluster);
          draft.Remember(request.key(), *(result = *edited), clock_.WallMillis());
        }
        draft.OnCommit([this, call, answer, result] {
          survey_.WhenAllKnow([call, reply = answer(*result)] { call.Reply(reply); });
        });
      });
}

void Catalogue::Begin(const LeaderCall& call) {
  Change(
      call,
      [this, call](wire::Cluster& cluster, uint64_t position) {
        return AddPush(cluster, call.request().begin_push(), position, clock_.WallMillis());
      },
      [this, call](uint64_t id) {
        const Version* push = FindVersionById(table_.cluster(), id).version;
        if (push == nullptr) return ErrorReply(PushDiscarded());
        v1::BeginPushResponse response;
        response.set_version(push->number());
        response.set_push(id);
        return call.Answer(response);
      });
}

void Catalogue::Commit(const LeaderCall& call) {
  writer_.ProposeForCluster([this, call](Draft& draft) {
    const wire::Cluster& cluster = draft.table().cluster();
    const auto [dataset, version] = FindVersionById(cluster, call.request().commit_push().push());
    if (version == nullptr) return call.ReplyOnCommit(draft, ErrorReply(PushDiscarded()));
    if (IsPush(*version)) {
      const StatusOr<v1::CommitPushResponse> progress = ProgressOf(cluster, *version);
      if (!progress.ok()) return call.Reply(RetryReply(progress.status()));
      if (progress->copies_left() > 0) {
        const Status error = survey_.ErrorOf(version->id());
        return call.Reply(error.ok() ? call.Answer(*progress) : ErrorReply(error));
      }
      MakeLive(*FindMutableDataset(draft.ChangeCluster(), dataset->name()));
    }
    draft.OnCommit([this, call] {
      v1::CommitPushResponse response;
      response.set_live(true);
      survey_.WhenAllKnow([call, response] { call.Reply(call.Answer(response)); });
    });
  });
}

void Catalogue::RollBack(const LeaderCall& call) {
  Change(
      call,
      [call](wire::Cluster& cluster, uint64_t /*position*/) {
        return GoBack(cluster, call.request().roll_back_dataset().dataset());
      },
      [call](uint64_t number) {
        v1::RollBackDatasetResponse response;
        response.set_version(number);
        return call.Answer(response);
      });
}

void Catalogue::Drop(const LeaderCall& call) {
  Change(
      call,
      [call](wire::Cluster& cluster, uint64_t position) -> StatusOr<uint64_t> {
        KITH_RETURN_IF_ERROR(Remove(cluster, call.request().drop_dataset()));
        return position;
      },
      [call](uint64_t /*position*/) { return call.Answer(v1::DropDatasetResponse()); });
}

void Check(Checker& /*check*/, const v1::ListDatasetsRequest& /*call*/) {}

void Check(Checker& check, const v1::BeginPushRequest& call) {
  check.Note(ValidateDatasetName(call.dataset()));
  check.AtMost(call.keep(), kMaxKeptVersions, "versions to keep");
  constexpr uint64_t kMaxVersion = uint64_t{1} << 53;
  check.AtMost(call.version(), kMaxVersion, "as a version");
  check.Note(ValidateManifest(call.manifest()));
}

void Check(Checker& /*check*/, const v1::CommitPushRequest& /*call*/) {}

void Check(Checker& check, const v1::RollBackDatasetRequest& call) {
  check.Note(ValidateDatasetName(call.dataset()));
}

void Check(Checker& check, const v1::DropDatasetRequest& call) {
  check.Note(ValidateDatasetName(call.dataset()));
}

}  // namespace kith
