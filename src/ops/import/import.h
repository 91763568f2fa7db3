// An import reads a whole file, and then writes it. It only ever adds what is missing, so it can be
// interrupted and run again.
#pragma once

#include <optional>
#include <string>

#include "graphfile/reader.h"
#include "ops/import/import_set.h"
#include "ops/load_job.h"

namespace kith::ops {

struct ReadOptions {
  // The type of the edges that name none. It may be empty if the file names types.
  std::string default_type;
  // The set will not be written. It gets the rejections that writing would bring, and an empty
  // cluster stands in for one that cannot be reached.
  bool dry_run = false;
  // Whether the user has said which cluster. If not, a dry run of plain edges looks for none.
  bool has_address = true;
};

// Reads the rest of `reader` against the cluster's types, and writes nothing. Bad rows are counted
// in the set, and are no error.
StatusOr<ImportSet> ReadImport(const Caller& caller, Observer& observer, graphfile::Reader& reader,
                               const ReadOptions& options);

// Whether the cluster has refused this one row, and would take others.
bool RefusesOneRow(const Status& status);

struct ImportSummary {
  // Set if the cluster was empty, and took the users and their plain edges in one load.
  std::optional<LoadSummary> load;
  uint64_t edges_added = 0;
  uint64_t objects_added = 0;
};

// Adds what the cluster lacks of the set. Rows that the cluster refuses join the set's rejections,
// and are no error. `choices` matter only to an empty cluster: see RunLoad.
StatusOr<ImportSummary> WriteImport(const Caller& caller, Observer& observer, ImportSet& set,
                                    const LoadChoices& choices);

}  // namespace kith::ops
