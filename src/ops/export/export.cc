#include "ops/export/export.h"

#include "base/limits.h"
#include "calls/buckets.h"
#include "calls/errors.h"
#include "graphfile/formats/json_lines.h"
#include "graphfile/tsv_writer.h"
#include "ops/export/user_walk.h"
#include "ops/records.h"

namespace kith::ops {
namespace {

class Exporter {
 public:
  // Exports the associations of type `only` or, if that is null, everything.
  Exporter(const Caller& caller, const Schema& schema, const AssociationType* only,
           ExportFormat format, const TextSink& write)
      : caller_(caller), schema_(schema), only_(only), format_(format), write_(write) {}

  Status Run(Observer& observer, const ExportScope& scope) {
    has_both_ends_ = !scope.user;
    if (format_ == ExportFormat::kJsonObject) text_ = R"({"records":[)";
    if (only_ == nullptr) {
      for (const graphfile::Record& type : RecordsOf(scope.types)) Add(type);
    }
    Meter meter = observer.BeginStep("Exporting");
    const auto visit = [&](const std::string& /*user*/, const v1::Response& page, bool is_last) {
      if (is_last) ++summary_.users;
      meter(summary_.users, scope.expected_users);
      return ExportPage(page);
    };
    const UserWalk walk{std::bind_front(&Exporter::PageRequest, this), visit};
    KITH_RETURN_IF_ERROR(scope.user ? WalkUser(caller_, walk, *scope.user)
                                    : WalkUsers(caller_, walk));
    if (scope.user && summary_.users == 0) return NoSuchUser(*scope.user);
    if (format_ == ExportFormat::kJsonObject) text_ += "]}\n";
    return write_(text_);
  }

  const ExportSummary& summary() const { return summary_; }

 private:
  // A type that joins users only has one list a user, which is quicker to read than all its data.
  bool ReadsOneList() const { return only_ != nullptr && LeadingType(*only_, schema_).local; }

  v1::Request PageRequest(const std::string& user, const std::string& cursor) const {
    v1::Request request;
    if (ReadsOneList()) {
      v1::ListAssociationsRequest& list = *request.mutable_list_associations();
      list.mutable_id1()->set_user(user);
      list.set_type(only_->name);
      list.set_limit(kMaxPageRows);
      list.set_cursor(cursor);
    } else {
      request.mutable_scan_user()->set_user(user);
      request.mutable_scan_user()->set_limit(kMaxPageRows);
      request.mutable_scan_user()->set_cursor(cursor);
    }
    return request;
  }

  Status ExportPage(const v1::Response& page) {
    for (const v1::Object& object : page.scan_user().objects()) AddObject(object);
    for (const v1::Association& one : page.scan_user().associations()) AddAssociation(one);
    for (const v1::Association& one : page.list_associations().associations()) AddAssociation(one);
    KITH_RETURN_IF_ERROR(write_(text_));
    text_.clear();
    return OkStatus();
  }

  void AddObject(const v1::Object& object) {
    if (only_ != nullptr) return;
    Add(RecordOf(object));
    if (object.id().item() != kProfileItem) ++summary_.objects;
  }

  // Of a pair of twins, only one half is exported. One user's export has all the halves that it
  // holds.
  bool IsWanted(const v1::Association& association) const {
    const StatusOr<const AssociationType*> found = schema_.FindStoredType(association.type());
    if (!found.ok()) return false;  // The type is younger than the export.
    const AssociationType& type = **found;
    if (!has_both_ends_ && type.number < kNameType) return only_ == nullptr || &type == only_;
    if (&type != (only_ != nullptr ? only_ : &LeadingType(type, schema_))) return false;
    const auto key = [](const v1::ObjectId& id) {
      return std::pair<std::string_view, uint64_t>(id.user(), id.item());
    };
    return !IsSymmetric(type) || key(association.id1()) <= key(association.id2());
  }

  void AddAssociation(const v1::Association& association) {
    if (!IsWanted(association)) return;
    const v1::ObjectId& id1 = association.id1();
    const v1::ObjectId& id2 = association.id2();
    if (format_ != ExportFormat::kTsv) {
      Add(RecordOf(association, schema_));
      if (IsBucket(id2.user())) return;
    } else if (id1.item() == kProfileItem && id2.item() == kProfileItem) {
      graphfile::AppendTsvEdge(id1.user(), id2.user(), association.time(), text_);
    } else {
      ++summary_.left_out;
      return;
    }
    ++summary_.associations;
  }

  void Add(const graphfile::Record& record) {
    if (format_ == ExportFormat::kJsonObject && std::exchange(has_records_, true)) text_ += ',';
    graphfile::AppendJsonLine(record, text_);
    if (format_ == ExportFormat::kJsonObject) text_.pop_back();
  }

  const Caller& caller_;
  const Schema& schema_;
  const AssociationType* const only_;
  const ExportFormat format_;
  const TextSink& write_;
  std::string text_;  // Not yet written: at most a page.
  bool has_both_ends_ = true;
  bool has_records_ = false;
  ExportSummary summary_;
};

}  // namespace

StatusOr<ExportScope> ChooseExport(const Caller& caller, std::optional<std::string> type,
                                   std::optional<std::string> user) {
  KITH_ASSIGN_OR_RETURN(const auto types, caller.Call(v1::GetSchemaRequest()));
  if (type) KITH_RETURN_IF_ERROR(Schema(types.schema()).FindAssociationType(*type));
  if (user) {
    v1::GetObjectRequest profile;
    profile.mutable_id()->set_user(*user);
    KITH_RETURN_IF_ERROR(caller.Call(profile));
    return ExportScope{types.schema(), std::move(type), std::move(user), 1};
  }
  KITH_ASSIGN_OR_RETURN(const auto status, caller.Call(v1::GetStatusRequest()));
  return ExportScope{types.schema(), std::move(type), std::nullopt, status.users()};
}

StatusOr<ExportSummary> Export(const Caller& caller, Observer& observer, const ExportScope& scope,
                               ExportFormat format, const TextSink& write) {
  const Schema schema(scope.types);
  const AssociationType* only = scope.type ? &schema.association_type(*scope.type) : nullptr;
  Exporter exporter(caller, schema, only, format, write);
  KITH_RETURN_IF_ERROR(exporter.Run(observer, scope));
  return exporter.summary();
}

}  // namespace kith::ops
