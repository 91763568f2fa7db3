#include "ops/tables/table_import.h"

#include "calls/buckets.h"
#include "calls/encoding.h"
#include "ops/import/import.h"
#include "ops/record_loader.h"
#include "ops/records.h"

namespace kith::ops {
namespace {

using UserRecord = UserRecords::Record;

constexpr size_t kTableWritesInFlight = 1024;

// The half that ties an object to what it goes with, if anything: its ref, or else its sender.
std::optional<v1::Association> TieOf(const TableSet& set, Origin origin, const v1::Object& object) {
  v1::Association tie;
  if (set.goes_with_ref[origin.table()] && object.has_ref()) {
    *tie.mutable_id1() = object.ref();
  } else if (!object.sender().empty()) {
    tie.mutable_id1()->set_user(object.sender());
  } else {
    return std::nullopt;
  }
  tie.set_type(set.schema.association_type(kCarriesType).name);
  *tie.mutable_id2() = object.id();
  tie.set_time(object.time());
  return tie;
}

Status LoadTie(RecordLoader& loader, v1::Association tie) {
  for (const uint32_t type : {kCarriesType, kGoesWithType}) {
    tie.set_type(Schema().association_type(type).name);
    KITH_ASSIGN_OR_RETURN(auto* call, loader.RoomFor(tie.id1().user(), tie.ByteSizeLong()));
    *call->add_associations() = tie;
    tie.mutable_id1()->Swap(tie.mutable_id2());
  }
  return OkStatus();
}

Status LoadTables(const Caller& caller, Observer& observer, TableSet& set, uint64_t load) {
  RecordLoader loader(caller, load);
  Meter meter = observer.BeginStep("Writing");
  uint64_t done = 0;
  std::string user;
  KITH_RETURN_IF_ERROR(set.records.ForEach(nullptr, [&](const UserRecord& record) {
    meter(++done, set.records.size());
    if (record.user != user) KITH_RETURN_IF_ERROR(loader.Flush(std::exchange(user, record.user)));
    KITH_ASSIGN_OR_RETURN(auto* call, loader.RoomFor(user, record.encoded.size()));
    if (!record.is_object) {
      DecodeInto(*call->add_associations(), record.encoded);
      return OkStatus();
    }
    v1::Object& object = *call->add_objects();
    DecodeInto(object, record.encoded);
    const std::optional<v1::Association> tie = TieOf(set, record.origin, object);
    return tie ? LoadTie(loader, *tie) : OkStatus();
  }));
  return loader.Finish();
}

// Users come first, then their objects, and then what joins those.
class TableTopUp {
 public:
  TableTopUp(const Caller& caller, Observer& observer, TableSet& set)
      : observer_(observer), set_(set), pipeline_(caller, kTableWritesInFlight) {}

  Status Run() {
    for (const std::string& user : std::span(set_.users).first(set_.users.size() - set_.buckets)) {
      v1::Request request;
      request.mutable_add_user()->set_user(user);
      request.mutable_add_user()->set_if_missing(true);
      KITH_RETURN_IF_ERROR(pipeline_.Send(std::move(request)));
    }
    KITH_RETURN_IF_ERROR(pipeline_.Finish());
    KITH_RETURN_IF_ERROR(WriteAll("Writing profiles and objects", &TableTopUp::AddObject));
    return WriteAll("Writing associations", &TableTopUp::AddAssociation);
  }

 private:
  Status WriteAll(std::string_view step, Status (TableTopUp::*write)(const UserRecord&)) {
    Meter meter = observer_.BeginStep(step);
    uint64_t done = 0;
    KITH_RETURN_IF_ERROR(set_.records.ForEach(nullptr, [&](const UserRecord& record) {
      meter(++done, set_.records.size());
      return (this->*write)(record);
    }));
    return pipeline_.Finish();
  }

  Status AddObject(const UserRecord& record) {
    if (!record.is_object) return OkStatus();
    v1::Request request;
    request.mutable_restore_object()->set_own_item(true);
    DecodeInto(*request.mutable_restore_object()->mutable_object(), record.encoded);
    return Send(std::move(request), record.origin);
  }

  Status AddAssociation(const UserRecord& record) {
    if (record.is_twin) return OkStatus();
    if (!record.is_object)
      return Send(RequestFor(Decode<v1::Association>(record.encoded)), record.origin);
    const auto tie = TieOf(set_, record.origin, Decode<v1::Object>(record.encoded));
    return tie ? Send(RequestFor(*tie), std::nullopt) : OkStatus();
  }

  v1::Request RequestFor(const v1::Association& association) const {
    const graphfile::Record record = RecordOf(association, set_.schema);
    if (const auto* label = std::get_if<graphfile::LabelRecord>(&record)) return RequestOf(*label);
    v1::Request request = RequestOf(std::get<graphfile::AssociationRecord>(record));
    request.mutable_add_association()->set_create_missing_users(false);
    return request;
  }

  // `origin` is the row that a refusal rejects, if any.
  Status Send(v1::Request request, std::optional<Origin> origin) {
    return pipeline_.Send(std::move(request), [this, origin](const auto& reply) {
      if (!RefusesOneRow(reply.status())) return reply.status();
      if (origin) set_.ledger.Reject(*origin, MessageOf(reply.status()));
      return OkStatus();
    });
  }

  Observer& observer_;
  TableSet& set_;
  Pipeline pipeline_;
};

}  // namespace

StatusOr<std::optional<LoadSummary>> WriteTables(const Caller& caller, Observer& observer,
                                                 TableSet& set, const LoadChoices& choices) {
  if (set.users.empty()) return std::nullopt;
  const LoadJob job{.users = set.users,
                    .plan =
                        [&](const placement::Options& options) {
                          observer.BeginStep("Placing users")(0, set.users.size());
                          return placement::MakePlan(options, placement::IdHashes(set.users),
                                                     set.reads,
                                                     /*directed=*/true);
                        },
                    .write =
                        [&](uint64_t load, std::span<const uint32_t> /*order*/) {
                          return LoadTables(caller, observer, set, load);
                        }};
  KITH_ASSIGN_OR_RETURN(const std::optional<LoadSummary> loaded,
                        RunLoad(caller, observer, job, choices));
  if (!loaded) KITH_RETURN_IF_ERROR(TableTopUp(caller, observer, set).Run());
  return loaded;
}

}  // namespace kith::ops
