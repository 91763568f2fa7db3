// The same build as stages that read and write lines, for a batch engine to run: map, a sort,
// reduce, and seal. A line is a partition, a tab and the rest, as Hadoop Streaming has it.
#pragma once

#include <filesystem>
#include <functional>

#include "datasets/build/builder.h"

namespace kith::dataset {

// The options with which to open a stage's output as the next stage's input.
inline const Input::Options kStageLines = {.header = Input::Header::kAbsent,
                                           .max_value_bytes = 2 * kMaxDatasetValueBytes};

using LineSink = std::function<Status(std::string_view lines)>;

// Uses the options' `partitions` and `compress`.
Status MapStage(Input& input, const BuildOptions& options, const LineSink& out);
// `sorted` has all the map stages' lines for some partitions, in order of their first two fields.
Status ReduceStage(Input& sorted, Duplicates rule, const LineSink& out);
// `reduced` has the output of every reduce stage, one after another. An error if a chunk is missing
// or damaged.
StatusOr<v1::DatasetManifest> SealStage(Input& reduced, const std::string& value_schema,
                                        const std::filesystem::path& directory);

}  // namespace kith::dataset
