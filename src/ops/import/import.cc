#include "ops/import/import.h"

#include "ops/import/import_load.h"
#include "ops/import/rehearsal.h"
#include "ops/pipeline.h"
#include "ops/records.h"

namespace kith::ops {
namespace {

constexpr size_t kWritesInFlight = 1024;
// Each reply may be 3 MiB.
constexpr size_t kReadsInFlight = 128;

// Writes a set through the calls that any application uses.
class SetWriter {
 public:
  SetWriter(const Caller& caller, Observer& observer, ImportSet& set)
      : caller_(caller), observer_(observer), set_(set), pipeline_(caller, kWritesInFlight) {}

  Status Run(const LoadChoices& choices) {
    if (set_.new_types.ByteSizeLong() > 0) {
      v1::ExtendSchemaRequest extend;
      *extend.mutable_add() = set_.new_types;
      KITH_RETURN_IF_ERROR(caller_.Call(extend));
    }
    KITH_ASSIGN_OR_RETURN(summary_.load, LoadIntoEmptyCluster(caller_, observer_, set_, choices));
    if (summary_.load) {
      for (const auto& [type, edges] : set_.plain_edges) summary_.edges_added += edges.ends.size();
    } else {
      exists_.assign(set_.users.size(), false);
      for (const auto& [type, edges] : set_.plain_edges) {
        KITH_RETURN_IF_ERROR(AddPlainEdges(type, edges));
      }
      KITH_RETURN_IF_ERROR(AddOtherUsers());
    }
    KITH_RETURN_IF_ERROR(Replay(set_.numbered_objects, "Writing profiles and objects"));
    KITH_RETURN_IF_ERROR(Replay(set_.other_objects, "Writing objects"));
    KITH_RETURN_IF_ERROR(Replay(set_.other_associations, "Writing associations"));
    return Replay(set_.labels, "Writing names and tags");
  }

  const ImportSummary& summary() const { return summary_; }

 private:
  // Reading is far cheaper than a write that finds nothing to do, which makes a second run quick.
  StatusOr<std::vector<bool>> FindPresent(const std::string& type, const PlainEdges& edges) {
    std::vector<bool> present(edges.ends.size());
    const Adjacency adjacency(set_.users.size(), edges.ends, Adjacency::Side::kFirst);
    Pipeline reads(caller_, kReadsInFlight);
    Meter meter = observer_.BeginStep("Comparing");
    for (uint32_t user = 0; user < set_.users.size(); ++user) {
      for (std::span<const uint32_t> left = adjacency.At(user); !left.empty();) {
        const std::span<const uint32_t> part = TakePage(left);
        v1::Request request;
        v1::GetAssociationsRequest& get = *request.mutable_get_associations();
        get.mutable_id1()->set_user(set_.users[user]);
        get.set_type(type);
        for (const uint32_t edge : part)
          get.add_id2s()->set_user(set_.users[edges.ends[edge].second]);
        KITH_RETURN_IF_ERROR(reads.Send(std::move(request), [&, part](const auto& reply) {
          if (!reply.ok()) return absl::IsNotFound(reply.status()) ? OkStatus() : reply.status();
          // The reply keeps the order asked for. What did not fit its page is written if missing.
          const auto& found = reply->get_associations().associations();
          auto next = found.begin();
          for (const uint32_t edge : part) {
            if (next == found.end()) break;
            present[edge] = next->id2().user() == set_.users[edges.ends[edge].second];
            if (present[edge]) ++next;
          }
          return OkStatus();
        }));
      }
      meter(user, set_.users.size());
    }
    KITH_RETURN_IF_ERROR(reads.Finish());
    return present;
  }

  Status AddPlainEdges(const std::string& type, const PlainEdges& edges) {
    KITH_ASSIGN_OR_RETURN(const std::vector<bool> present, FindPresent(type, edges));
    Meter meter = observer_.BeginStep("Writing edges");
    for (size_t edge = 0; edge < edges.ends.size(); ++edge) {
      const auto [from, to] = edges.ends[edge];
      exists_[from] = exists_[to] = true;
      if (present[edge]) continue;
      KITH_RETURN_IF_ERROR(Send(
          edges.lines[edge], RequestOf(graphfile::AssociationRecord{.id1 = {set_.users[from]},
                                                                    .id2 = {set_.users[to]},
                                                                    .type = type,
                                                                    .time = edges.times[edge]})));
      meter(edge, edges.ends.size());
    }
    return pipeline_.Finish();
  }

  Status AddOtherUsers() {
    Meter meter = observer_.BeginStep("Writing users");
    for (size_t user = 0; user < set_.users.size(); ++user) {
      if (exists_[user]) continue;
      v1::Request request;
      request.mutable_add_user()->set_user(set_.users[user]);
      request.mutable_add_user()->set_if_missing(true);
      KITH_RETURN_IF_ERROR(pipeline_.Send(std::move(request)));
      meter(user, set_.users.size());
    }
    return pipeline_.Finish();
  }

  Status Replay(RequestSpool& spool, std::string_view label) {
    Meter meter = observer_.BeginStep(label);
    uint64_t done = 0;
    KITH_RETURN_IF_ERROR(spool.ForEach([&](uint64_t line, v1::Request request) {
      meter(done++, spool.size());
      return Send(line, std::move(request));
    }));
    return pipeline_.Finish();
  }

  Status Send(uint64_t line, v1::Request request) {
    uint64_t* counted_as =
        request.has_add_association() ? &set_.counts.edges : &set_.counts.other_records;
    return pipeline_.Send(std::move(request), [this, line, counted_as](const auto& reply) {
      if (reply.ok()) {
        if (reply->add_association().created()) ++summary_.edges_added;
        if (reply->restore_object().created()) ++summary_.objects_added;
      } else if (RefusesOneRow(reply.status())) {
        set_.Reject(line, MessageOf(reply.status()), counted_as);
      } else {
        return WithContext(reply.status(), fmt::format("line {}", line));
      }
      return OkStatus();
    });
  }

  const Caller& caller_;
  Observer& observer_;
  ImportSet& set_;
  Pipeline pipeline_;
  std::vector<bool> exists_;  // The users that plain edges have made, or found.
  ImportSummary summary_;
};

// The cluster's types. Nothing if a dry run is to do without the cluster.
StatusOr<std::optional<v1::Schema>> AskForTypes(const Caller& caller, Observer& observer,
                                                const ReadOptions& options, bool names_types) {
  if (options.dry_run && !options.has_address && !names_types &&
      Schema(Schema::BuiltIn()).FindAssociationType(options.default_type).ok()) {
    return std::nullopt;
  }
  const StatusOr<v1::GetSchemaResponse> reply = caller.Call(v1::GetSchemaRequest());
  if (reply.ok()) return std::optional(reply->schema());
  if (!options.dry_run || !absl::IsUnavailable(reply.status())) return reply.status();
  observer.Note(
      fmt::format("Assuming the built-in types, and no users: {}", MessageOf(reply.status())));
  return std::nullopt;
}

}  // namespace

bool RefusesOneRow(const Status& status) {
  return absl::IsInvalidArgument(status) || absl::IsFailedPrecondition(status) ||
         absl::IsNotFound(status) || absl::IsAlreadyExists(status);
}

StatusOr<ImportSet> ReadImport(const Caller& caller, Observer& observer, graphfile::Reader& reader,
                               const ReadOptions& options) {
  KITH_ASSIGN_OR_RETURN(const std::optional<v1::Schema> asked,
                        AskForTypes(caller, observer, options, reader.names_types()));
  const v1::Schema types = asked.value_or(Schema::BuiltIn());
  // JSON Lines may define the type themselves.
  if (reader.format() != graphfile::Format::kJsonLines && !options.default_type.empty()) {
    KITH_RETURN_IF_ERROR(Schema(types).FindAssociationType(options.default_type));
  }
  KITH_ASSIGN_OR_RETURN(ImportSet set,
                        ImportSet::Read(observer, reader, types, options.default_type));
  if (options.dry_run) KITH_RETURN_IF_ERROR(Rehearse(asked ? &caller : nullptr, set));
  return set;
}

StatusOr<ImportSummary> WriteImport(const Caller& caller, Observer& observer, ImportSet& set,
                                    const LoadChoices& choices) {
  SetWriter writer(caller, observer, set);
  KITH_RETURN_IF_ERROR(writer.Run(choices));
  return writer.summary();
}

}  // namespace kith::ops
