// Writes out one type's edges, or everything, in a form that an import reads.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "ops/caller.h"
#include "ops/observer.h"

namespace kith::ops {

// What an export is to cover.
struct ExportScope {
  v1::Schema types;                 // Associations of types that are added later are left out.
  std::optional<std::string> type;  // Only the associations of this type, if it is set.
  std::optional<std::string> user;  // Only what this user holds, if it is set.
  uint64_t expected_users = 0;      // For showing progress.
};

// InvalidArgument if the cluster has no association type `type`. It is a step of its own so that
// this is known before a file is opened. An export of one user needs only the right to read.
StatusOr<ExportScope> ChooseExport(const Caller& caller, std::optional<std::string> type,
                                   std::optional<std::string> user = {});

enum class ExportFormat {
  kTsv,  // Needs ExportScope::type.
  kJsonLines,
  kJsonObject,  // The records of kJsonLines, in {"records": [...]}.
};

struct ExportSummary {
  uint64_t users = 0;
  uint64_t objects = 0;       // Profiles aside.
  uint64_t associations = 0;  // A pair of twins counts once.
  uint64_t left_out = 0;      // Associations of objects, which TSV cannot name.
};

// Takes the next piece of an export. An error ends the export.
using TextSink = std::function<Status(std::string_view)>;

// The cluster may be written meanwhile; each user is exported as it is when its turn comes.
StatusOr<ExportSummary> Export(const Caller& caller, Observer& observer, const ExportScope& scope,
                               ExportFormat format, const TextSink& write);

}  // namespace kith::ops
