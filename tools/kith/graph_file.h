// What the commands that read a graph file share.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "graphfile/edge_list.h"
#include "graphfile/reader.h"
#include "tools/kith/arguments.h"
#include "tools/kith/report.h"

namespace kith::command {

// FILE, and the flags that override what is detected.
Parameters GraphFileParameters();

// FILE, or "standard input".
std::string GraphFileName(const Arguments& arguments);

StatusOr<std::unique_ptr<graphfile::Reader>> OpenGraphFile(const Arguments& arguments);

// Says on standard error what form the file has. That is exact only once it has been read.
void NoteDetected(const Arguments& arguments, const graphfile::Reader& reader);

// A report of the counts. If rows were rejected, it lists them on standard error, and fails.
Report ReportRows(const Arguments& arguments, const graphfile::Counts& counts,
                  std::vector<graphfile::Rejection> rejections);

}  // namespace kith::command
