#include "ops/backup/backup.h"

#include "base/limits.h"
#include "calls/buckets.h"
#include "datasets/transfer/transfer.h"
#include "ops/export/user_walk.h"
#include "ops/poll.h"

namespace kith::ops {
namespace {

// A version may be dropped, by a swap, while it is being saved.
constexpr int kMaxDatasetAttempts = 3;

v1::Request ScanRequest(const std::string& user, const std::string& cursor) {
  v1::Request request;
  v1::ScanUserRequest& scan = *request.mutable_scan_user();
  scan.set_user(user);
  scan.set_by_ends(true);
  scan.set_critical(true);
  scan.set_limit(kMaxPageRows);
  scan.set_cursor(cursor);
  return request;
}

class Saver {
 public:
  Saver(const Caller& caller, Observer& observer, std::filesystem::path directory)
      : caller_(caller), observer_(observer), directory_(std::move(directory)) {}

  StatusOr<BackupSummary> Run() {
    KITH_ASSIGN_OR_RETURN(const auto status, caller_.Call(v1::GetStatusRequest()));
    manifest_.set_cluster_id(status.cluster_id());
    manifest_.set_time(caller_.WallMillis());
    KITH_ASSIGN_OR_RETURN(writer_, BackupWriter::Create(directory_));
    {
      Meter meter = observer_.BeginStep("Saving users");
      KITH_RETURN_IF_ERROR(WalkUsers(
          caller_, {ScanRequest,
                    [&](const std::string& user, const v1::Response& page, bool /*is_last*/) {
                      meter(manifest_.users(), status.users());
                      return SavePage(user, page.scan_user());
                    },
                    [&](const std::string& user) { gone_.push_back(user); }}));
    }
    for (const std::string& user : gone_) KITH_RETURN_IF_ERROR(AwaitDeletion(user));
    // The schema and the item floor are read last, so that they cover all that was saved, and the
    // users deleted meanwhile.
    KITH_RETURN_IF_ERROR(ReadSchema());
    KITH_ASSIGN_OR_RETURN(const auto listed, caller_.Call(v1::ListUsersRequest()));
    manifest_.set_item_floor(listed.item_floor());
    KITH_RETURN_IF_ERROR(SaveDatasets());
    KITH_RETURN_IF_ERROR(writer_->Finish(manifest_));
    return BackupSummary{.graph = {manifest_.users(), objects_, associations_},
                         .datasets = static_cast<uint64_t>(manifest_.datasets_size()),
                         .bytes = manifest_.graph_bytes() + dataset_bytes_};
  }

 private:
  Status ReadSchema() {
    KITH_ASSIGN_OR_RETURN(const auto response, caller_.Call(v1::GetSchemaRequest()));
    *manifest_.mutable_schema() = response.schema();
    schema_ = Schema(response.schema());
    return OkStatus();
  }

  // The item floor covers a user's numbers only once its deletion is complete.
  Status AwaitDeletion(const std::string& user) const {
    v1::LocateRequest locate;
    locate.set_user(user);
    v1::GetObjectRequest profile;
    profile.mutable_id()->set_user(user);
    const Status deleted = Poll(caller_, caller_.timeout(), [&] {
      return absl::IsNotFound(caller_.Call(locate).status()) || caller_.Call(profile).ok();
    });
    return WithContext(deleted, "waiting for the deletion of user " + Quote(user));
  }

  Status SavePage(const std::string& user, const v1::ScanUserResponse& scan) {
    wire::BackupPage page;
    page.set_user(user);
    page.set_next_item(scan.next_item());
    *page.mutable_objects() = scan.objects();
    *page.mutable_deleted() = scan.deleted();
    for (const v1::Object& object : scan.objects()) {
      object.id().item() == kProfileItem ? manifest_.set_users(manifest_.users() + 1)
                                         : void(++objects_);
    }
    for (const v1::Association& half : scan.associations()) {
      if (!schema_.FindStoredType(half.type()).ok()) KITH_RETURN_IF_ERROR(ReadSchema());
      KITH_ASSIGN_OR_RETURN(const AssociationType* type, schema_.FindStoredType(half.type()));
      const std::optional<v1::Association> twin = TwinOf(half, *type, schema_);
      if (twin && !IsBucket(half.id2().user()) && StartOf(half) > StartOf(*twin)) continue;
      *page.add_associations() = half;
      if (type->number < kNameType) ++associations_;
    }
    return writer_->Add(std::move(page));
  }

  Status SaveDatasets() {
    v1::ListDatasetsRequest list;
    list.set_with_manifests(true);
    KITH_ASSIGN_OR_RETURN(auto listed, caller_.Call(list));
    std::string last_saved;
    for (int failures = 0;;) {
      const auto next =
          std::ranges::upper_bound(listed.datasets(), last_saved, {}, &v1::DatasetInfo::name);
      if (next == listed.datasets().end()) return OkStatus();
      Status saved = SaveDataset(*next);
      if (saved.ok()) {
        last_saved = next->name();
        continue;
      }
      if (!absl::IsNotFound(saved) || ++failures == kMaxDatasetAttempts) return saved;
      KITH_ASSIGN_OR_RETURN(listed, caller_.Call(list));
    }
  }

  Status SaveDataset(const v1::DatasetInfo& dataset) {
    const auto live =
        std::ranges::find(dataset.versions(), dataset.live_version(), &v1::DatasetVersion::version);
    if (live == dataset.versions().end()) return OkStatus();
    KITH_RETURN_IF_ERROR(
        dataset::DownloadDataset(caller_, observer_, dataset.name(), *live,
                                 DatasetPathIn(directory_, manifest_.datasets_size())));
    wire::BackupManifest::Dataset& saved = *manifest_.add_datasets();
    saved.set_name(dataset.name());
    saved.set_version(live->version());
    saved.set_keep(dataset.keep());
    dataset_bytes_ += live->bytes();
    return OkStatus();
  }

  const Caller& caller_;
  Observer& observer_;
  const std::filesystem::path directory_;
  std::unique_ptr<BackupWriter> writer_;
  wire::BackupManifest manifest_;
  Schema schema_;
  std::vector<std::string> gone_;
  uint64_t objects_ = 0;
  uint64_t associations_ = 0;
  uint64_t dataset_bytes_ = 0;
};

}  // namespace

StatusOr<BackupSummary> BackUp(const Caller& caller, Observer& observer,
                               const std::filesystem::path& directory) {
  return Saver(caller, observer, directory).Run();
}

}  // namespace kith::ops
