#include "graph/audit.h"

#include <absl/container/flat_hash_set.h>

#include "calls/encoding.h"
#include "calls/labels.h"
#include "calls/states.h"
#include "cluster/audit_buckets.h"
#include "graph/layout/sharing.h"
#include "graph/showing/encoded_rows.h"
#include "replication/host/slot_state.h"

namespace kith {
namespace {

constexpr size_t kMaxCopiesPerPage = 64;
constexpr size_t kMaxBytesPerPage = 512 * kKiB;
constexpr size_t kRowOverheadBytes = 64;
constexpr int kMaxProblemsPerPage = 1000;

class Auditor {
 public:
  Auditor(RunQueue& queue, const LocalUsers& users, KvStore& store, const wire::Audit& audit)
      : queue_(queue),
        users_(users),
        store_(store),
        suspect_buckets_(audit.suspect_buckets().begin(), audit.suspect_buckets().end()),
        expiring_by_(audit.expiring_by()),
        cursor_(audit.cursor()) {}

  wire::AuditReply Run() && {
    std::vector<wire::CopyHead> heads;
    const std::string last = keys::Head(cursor_.copy().user());
    store_.Scan(cursor_.key().empty() ? keys::After(last) : last,
                keys::PrefixEnd(keys::kHeadPrefix),
                [&](std::string_view /*key*/, std::string_view value) {
                  heads.push_back(Decode<wire::CopyHead>(value));
                  return heads.size() < kMaxCopiesPerPage;
                });
    bool finished = heads.size() < kMaxCopiesPerPage;
    for (const wire::CopyHead& head : heads) {
      if (AuditCopy(head) && !queue_.ShouldYield()) continue;
      finished = false;
      break;
    }
    if (!finished) *reply_.mutable_cursor() = std::move(cursor_);
    return std::move(reply_);
  }

 private:
  // Returns false if the page is full before the copy's last row.
  bool AuditCopy(const wire::CopyHead& head) {
    entry_ = &head.entry();
    // The heads and the pages are read from the disk. Only the latest writes are taken from memory.
    const Copy* live = users_.copies().Find(entry_->user());
    const std::optional<std::string> state = store_.Get(keys::State(head.slot()));
    const auto stored = Decode<wire::SlotState>(state.value_or(""));
    const bool is_live = state && live != nullptr && live->pages.slot == head.slot();
    const SlotPages stored_pages = PagesOf(head.slot(), stored);
    const SlotRows rows(users_.copies().pages(), is_live ? live->pages : stored_pages,
                        Caching::kBypass);
    const Standing standing = is_live ? live->standing() : FromWire(stored.standing());
    if (cursor_.copy().user() != entry_->user()) {
      cursor_.Clear();
      cursor_.mutable_copy()->set_user(entry_->user());
      ToWire(standing, *cursor_.mutable_copy()->mutable_standing());
    }
    wire::AuditedCopy& copy = *cursor_.mutable_copy();
    if (standing != FromWire(copy.standing())) copy.set_changed(true);

    const std::string from = std::exchange(*cursor_.mutable_key(), "");
    rows.Scan(from.empty() ? keys::kFirstRow : from, keys::kEndOfRows,
              [&](std::string_view key, std::string_view value) {
                if (bytes_ >= kMaxBytesPerPage) {
                  cursor_.set_key(key.data(), key.size());
                  return false;
                }
                bytes_ += key.size() + value.size() + kRowOverheadBytes;
                AuditRow(key, value);
                return true;
              });
    if (!cursor_.key().empty()) return false;

    FinishList();
    if (cursor_.index_sum() != 0)
      Report(ProblemKind::kBadIndex, "its lists and their indexes disagree");
    const bool up_to_date = IsMaster() || Contains(entry_->guards(), users_.self());
    copy.set_catching_up(Holds(*entry_, users_.self()) && !up_to_date && live != nullptr &&
                         live->confirmed_session == 0);
    if (state || copy.catching_up()) *reply_.add_copies() = copy;
    return true;
  }

  bool IsMaster() const {
    return Holds(*entry_, users_.self()) && entry_->master() == users_.self();
  }

  // Every indexed thing has two rows, each of which adds the same hash to `index_sum`.
  void AuditRow(std::string_view key, std::string_view value) {
    AddToChecksums(key, value);
    const auto index = [&](std::string_view list_key) {
      cursor_.set_index_sum(cursor_.index_sum() ^ StableHash(list_key));
    };
    if (key[0] == keys::kAssociationRow || key[0] == keys::kTimelineRow) {
      const std::string_view list = keys::ListOf(key);
      if (list != cursor_.list()) {
        FinishList();
        cursor_.set_list(list.data(), list.size());
      }
      if (list == key) return cursor_.set_count(DecodeCount(value));
      cursor_.set_rows(cursor_.rows() + 1);
      index(key);
      if (key[0] == keys::kAssociationRow && IsMaster()) AuditHalf(key, value);
      if (key[0] == keys::kTimelineRow && ObjectTail(value).has_body())
        index(keys::Body(keys::ParseTimeline(key).item));
    } else if (key[0] == keys::kLinkRow) {
      wire::LinkRow link;
      if (!link.ParseFromArray(value.data(), static_cast<int>(value.size()))) return index(key);
      index(keys::Association(keys::ParseLink(key), link.time()));
    } else if (key[0] == keys::kObjectRow && keys::ParseNumber(key) != kProfileItem) {
      index(keys::InTimeline(ObjectPlace::Parse(keys::ParseNumber(key), value).entry));
    } else if (key[0] == keys::kObjectRow) {
      if (ObjectTail(value).has_body()) index(keys::Body(kProfileItem));
    } else if (key[0] == keys::kBodyRow) {
      index(keys::Body(keys::ParseNumber(key)));
    }
  }

  void AddToChecksums(std::string_view key, std::string_view value) {
    wire::AuditedCopy& copy = *cursor_.mutable_copy();
    const Sharing sharing = SharingOf(users_.schema(), key);
    if (sharing == Sharing::kUnknown) copy.set_changed(true);
    Checksums checksums{copy.shared_checksum(), copy.private_checksum()};
    checksums.Add(sharing, key, value);
    copy.set_shared_checksum(checksums.of_shared);
    copy.set_private_checksum(checksums.of_private);
  }

  void FinishList() {
    const bool has_only_count = cursor_.copy().standing().light() && cursor_.rows() == 0 &&
                                IsPrivateList(users_.schema(), cursor_.list());
    if (cursor_.count() != cursor_.rows() && !has_only_count) {
      const auto& types = users_.schema().association_types();
      const keys::Half half = keys::ParseLink(cursor_.list());
      const bool named =
          cursor_.list().starts_with(keys::kAssociationRow) && half.type < types.size();
      Report(ProblemKind::kWrongCount,
             fmt::format("{} has {} rows and a count of {}",
                         named ? fmt::format("list {} of item {}", types[half.type].name, half.item)
                               : "a list of objects",
                         cursor_.rows(), cursor_.count()));
    }
    cursor_.clear_count();
    cursor_.clear_rows();
  }

  void AuditHalf(std::string_view key, std::string_view value) {
    const auto [half, time] = keys::ParseAssociation(key);
    if (!users_.schema().HasAssociationType(half.type) || users_.IsInLoad()) return;
    const AssociationType& type = users_.schema().association_type(half.type);
    if (half.type < kNameType) reply_.set_associations(reply_.associations() + 1);
    if (half.type == kNamedType && cursor_.rows() > 1) {
      Report(ProblemKind::kBadIndex, fmt::format("the name {} has several owners",
                                                 Quote(FieldOf(value, kLabelField).value_or(""))));
    }
    if (type.local) {
      const Copy* other = users_.copies().Find(half.other);
      if (other == nullptr || !other->has_data()) {
        Report(ProblemKind::kNotLocal,
               fmt::format("its shard has no copy of {}", Quote(half.other)));
      }
    }
    const int64_t expires = ExpiryIn(value);
    if (!type.inverse || (expires != 0 && expires <= expiring_by_)) return;
    const keys::Half twin{half.other_item, *type.inverse, entry_->user(), half.item};
    const uint64_t own = StableHash(key, StableHash(entry_->user()));
    const uint64_t other = StableHash(keys::Association(twin, time), StableHash(half.other));
    if (own == other) return;  // A symmetric self-edge is its own twin.
    const uint64_t hash = StableHash(value, own + other);
    reply_.add_half_hashes(hash);
    if (!suspect_buckets_.contains(AuditBucketOf(hash))) return;
    v1::Association& suspect = *reply_.add_suspects();
    suspect.mutable_id1()->set_user(entry_->user());
    suspect.mutable_id1()->set_item(half.item);
    suspect.set_type(type.name);
    suspect.mutable_id2()->set_user(std::string(half.other));
    suspect.mutable_id2()->set_item(half.other_item);
    reply_.add_suspect_hashes(hash);
  }

  void Report(ProblemKind kind, std::string detail) {
    if (cursor_.copy().changed() || reply_.problems_size() >= kMaxProblemsPerPage) return;
    v1::VerifyResponse::Problem& problem = *reply_.add_problems();
    problem.set_kind(NameOf(kind));
    problem.set_user(entry_->user());
    problem.set_shard(users_.self());
    problem.set_detail(std::move(detail));
  }

  RunQueue& queue_;
  const LocalUsers& users_;
  KvStore& store_;
  const absl::flat_hash_set<uint32_t> suspect_buckets_;
  const int64_t expiring_by_;
  wire::AuditCursor cursor_;
  const wire::Entry* entry_ = nullptr;
  size_t bytes_ = 0;
  wire::AuditReply reply_;
};

}  // namespace

wire::AuditReply AuditPage(RunQueue& queue, const LocalUsers& users, KvStore& store,
                           const wire::Audit& audit) {
  return Auditor(queue, users, store, audit).Run();
}

}  // namespace kith
