// `kith import`. It only ever adds what is missing, so it can be interrupted and run again.
#include "tools/kith/command.h"
#include "tools/kith/graph_file.h"
#include "tools/kith/import_load.h"
#include "tools/kith/records.h"

namespace kith::command {
namespace {

constexpr size_t kWritesInFlight = 1024;
// Each reply may be 3 MiB.
constexpr size_t kReadsInFlight = 128;

// Whether the cluster has refused this one row, and would take others.
bool IsRefusal(const Status& status) {
  return absl::IsInvalidArgument(status) || absl::IsFailedPrecondition(status) ||
         absl::IsNotFound(status) || absl::IsAlreadyExists(status);
}

// Writes a set through the calls that any application uses.
class Writer {
 public:
  Writer(const Connection& connection, ImportSet& set)
      : connection_(connection), set_(set), pipeline_(connection, kWritesInFlight) {}

  Status Run(const LoadChoices& choices) {
    if (set_.new_types.ByteSizeLong() > 0) {
      v1::ExtendSchemaRequest extend;
      *extend.mutable_add() = set_.new_types;
      KITH_RETURN_IF_ERROR(connection_.Call(extend));
    }
    KITH_ASSIGN_OR_RETURN(planned_, LoadIntoEmptyCluster(connection_, set_, choices));
    if (planned_) {
      for (const auto& [type, edges] : set_.plain_edges) edges_added_ += edges.ends.size();
    } else {
      exists_.assign(set_.users.size(), false);
      for (const auto& [type, edges] : set_.plain_edges) {
        KITH_RETURN_IF_ERROR(AddPlainEdges(type, edges));
      }
      KITH_RETURN_IF_ERROR(AddOtherUsers());
    }
    KITH_RETURN_IF_ERROR(Replay(set_.numbered_objects, "Writing profiles and objects"));
    KITH_RETURN_IF_ERROR(Replay(set_.other_objects, "Writing objects"));
    return Replay(set_.other_associations, "Writing associations");
  }

  Record Counts() const {
    Record counts = {{"planned", planned_.has_value()}};
    if (planned_) {
      counts.emplace_back("policy", std::string(placement::PolicyName(planned_->policy)));
      counts.emplace_back("replication_overhead", planned_->replication_overhead);
    }
    counts.emplace_back("edges_added", edges_added_);
    if (set_.numbered_objects.size() + set_.other_objects.size() > 0) {
      counts.emplace_back("objects_added", objects_added_);
    }
    return counts;
  }

 private:
  // Reading is far cheaper than a write that finds nothing to do, which makes a second run quick.
  StatusOr<std::vector<bool>> FindPresent(const std::string& type, const PlainEdges& edges) {
    std::vector<bool> present(edges.ends.size());
    const Adjacency adjacency(set_.users.size(), edges.ends, Adjacency::Side::kFirst);
    Pipeline reads(connection_, kReadsInFlight);
    Progress progress("Comparing");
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
      progress.Show(user, set_.users.size());
    }
    KITH_RETURN_IF_ERROR(reads.Finish());
    return present;
  }

  Status AddPlainEdges(const std::string& type, const PlainEdges& edges) {
    KITH_ASSIGN_OR_RETURN(const std::vector<bool> present, FindPresent(type, edges));
    Progress progress("Writing edges");
    for (size_t edge = 0; edge < edges.ends.size(); ++edge) {
      const auto [from, to] = edges.ends[edge];
      exists_[from] = exists_[to] = true;
      if (present[edge]) continue;
      KITH_RETURN_IF_ERROR(Send(
          edges.lines[edge], RequestOf(graphfile::AssociationRecord{.id1 = {set_.users[from]},
                                                                    .id2 = {set_.users[to]},
                                                                    .type = type,
                                                                    .time = edges.times[edge]})));
      progress.Show(edge, edges.ends.size());
    }
    return pipeline_.Finish();
  }

  Status AddOtherUsers() {
    Progress progress("Writing users");
    for (size_t user = 0; user < set_.users.size(); ++user) {
      if (exists_[user]) continue;
      v1::Request request;
      request.mutable_add_user()->set_user(set_.users[user]);
      request.mutable_add_user()->set_if_missing(true);
      KITH_RETURN_IF_ERROR(pipeline_.Send(std::move(request)));
      progress.Show(user, set_.users.size());
    }
    return pipeline_.Finish();
  }

  Status Replay(Spool& spool, std::string label) {
    Progress progress(std::move(label));
    uint64_t done = 0;
    KITH_RETURN_IF_ERROR(spool.ForEach([&](uint64_t line, v1::Request request) {
      progress.Show(done++, spool.size());
      return Send(line, std::move(request));
    }));
    return pipeline_.Finish();
  }

  Status Send(uint64_t line, v1::Request request) {
    uint64_t* counted_as =
        request.has_add_association() ? &set_.counts.edges : &set_.counts.other_records;
    return pipeline_.Send(std::move(request), [this, line, counted_as](const auto& reply) {
      if (reply.ok()) {
        if (reply->add_association().created()) ++edges_added_;
        if (reply->restore_object().created()) ++objects_added_;
      } else if (IsRefusal(reply.status())) {
        set_.Reject(line, MessageOf(reply.status()), counted_as);
      } else {
        return WithContext(reply.status(), fmt::format("line {}", line));
      }
      return OkStatus();
    });
  }

  const Connection& connection_;
  ImportSet& set_;
  Pipeline pipeline_;
  std::vector<bool> exists_;  // The users that plain edges have made, or found.
  std::optional<LoadSummary> planned_;
  uint64_t edges_added_ = 0;
  uint64_t objects_added_ = 0;
};

// A dry run does without the cluster where the built-in types will do, or it cannot be reached.
StatusOr<v1::Schema> TypesFor(const Arguments& arguments, const Connection& connection,
                              bool is_json_lines) {
  const bool dry_run = arguments.Has("--dry-run");
  if (dry_run && !is_json_lines &&
      Schema(Schema::BuiltIn()).FindAssociationType(arguments.Text("--type")).ok()) {
    return Schema::BuiltIn();
  }
  const StatusOr<v1::GetSchemaResponse> reply = connection.Call(v1::GetSchemaRequest());
  if (reply.ok()) return reply->schema();
  if (!dry_run || !absl::IsUnavailable(reply.status())) return reply.status();
  Note(fmt::format("Assuming the built-in types: {}", MessageOf(reply.status())));
  return Schema::BuiltIn();
}

StatusOr<LoadChoices> LoadChoicesOf(const Arguments& arguments) {
  LoadChoices choices{.effort = arguments.Real("--effort", kImportEffort)};
  KITH_RETURN_IF_ERROR(placement::ValidateEffort(choices.effort));
  if (arguments.Has("--policy")) {
    KITH_ASSIGN_OR_RETURN(choices.policy, placement::ParsePolicy(arguments.Text("--policy")));
  }
  return choices;
}

StatusOr<Report> Import(const Arguments& arguments) {
  const StatusOr<LoadChoices> choices = LoadChoicesOf(arguments);
  KITH_RETURN_IF_ERROR(AsUsageError(choices.status()));
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  KITH_ASSIGN_OR_RETURN(const auto reader, OpenGraphFile(arguments));
  const bool is_json_lines = reader->format() == graphfile::Format::kJsonLines;
  const std::string type = arguments.Text("--type");
  if (type.empty() && !is_json_lines) {
    return UsageError("--type is required: say what the edges are, such as friend or follows");
  }
  KITH_ASSIGN_OR_RETURN(v1::Schema types, TypesFor(arguments, connection, is_json_lines));
  if (!is_json_lines) KITH_RETURN_IF_ERROR(Schema(types).FindAssociationType(type));
  KITH_ASSIGN_OR_RETURN(ImportSet set, ImportSet::Read(*reader, std::move(types), type));
  NoteDetected(arguments, *reader);

  Record outcome = {{"dry_run", true}};
  if (!arguments.Has("--dry-run")) {
    Writer writer(connection, set);
    if (Status status = writer.Run(*choices); !status.ok()) {
      if (IsUsageError(status)) return status;
      return Status(status.code(),
                    fmt::format("{}; it is safe to run the import again", MessageOf(status)));
    }
    outcome = writer.Counts();
  }
  Report report = ReportRows(arguments, set.counts, set.rejections);
  report.data.insert(report.data.end(), outcome.begin(), outcome.end());
  return report;
}

}  // namespace

Command ImportCommand() {
  return {
      "import", "Add a graph file's users and edges, or an export, to the cluster",
      Parameters{
          {"--type TYPE", Kind::kText, "The edges' type, such as friend or follows"},
          {"--dry-run", Kind::kFlag, "Read and count, and write nothing"},
          {"--policy P", Kind::kText, "Plans an empty cluster: refined (the default) or online"},
          {"--effort SECONDS", Kind::kReal, "About how long that plan is searched for (2)"}} +
          GraphFileParameters(),
      Import};
}

}  // namespace kith::command
