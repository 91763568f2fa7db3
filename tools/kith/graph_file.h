// What the commands that read a graph file share.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "graphfile/edge_list.h"
#include "graphfile/reader.h"
#include "placement/plan.h"
#include "tools/kith/arguments.h"
#include "tools/kith/progress.h"
#include "tools/kith/report.h"

namespace kith::command {

// FILE, and the flags that override what is detected.
Parameters GraphFileParameters();

// FILE, or "standard input".
std::string GraphFileName(const Arguments& arguments);

StatusOr<std::unique_ptr<graphfile::Reader>> OpenGraphFile(const Arguments& arguments);

// Says on standard error what form the file has. That is exact only once it has been read.
void NoteDetected(const Arguments& arguments, const graphfile::Reader& reader);

// Shows how far `reader` has got, or the rows so far if it reads a pipe.
void ShowReading(const graphfile::Reader& reader, uint64_t rows, Progress& progress);

// A report of the counts. If rows were rejected, it lists them on standard error, and fails.
Report ReportRows(const Arguments& arguments, const graphfile::Counts& counts,
                  std::vector<graphfile::Rejection> rejections);

// The queries of a log, as indexes into `users`. Other ids are left out, with a note.
StatusOr<std::vector<placement::Query>> ReadQueries(const std::string& path,
                                                    std::span<const std::string> users);

// What placement knows each user by.
std::vector<uint64_t> IdHashes(const std::vector<std::string>& users);

}  // namespace kith::command
