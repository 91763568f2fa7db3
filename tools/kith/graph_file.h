// What the commands that read a graph file share.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "graphfile/edge_list.h"
#include "graphfile/reader.h"
#include "tools/kith/arguments.h"
#include "tools/kith/report.h"

namespace kith::command {

// FILE, and the flags that override what is detected.
Parameters GraphFileParameters();

// The first FILE, or "standard input".
std::string GraphFileName(const Arguments& arguments);

StatusOr<std::unique_ptr<graphfile::Reader>> OpenGraphFile(const Arguments& arguments);

// What is to be said of a file that has been read to its end.
class FileNotes {
 public:
  // Says on standard error what form the file has, and gives its warnings.
  FileNotes(const Arguments& arguments, std::unique_ptr<graphfile::Reader> reader,
            std::span<const std::string> users);

  // A report of the counts. If rows were rejected, it lists them on standard error, and fails.
  Report ReportRows(const graphfile::Counts& counts, const graphfile::Rejections& rejections) const;

 private:
  bool is_json_;
  std::unique_ptr<graphfile::Reader> reader_;
  std::vector<std::string> warnings_;
};

}  // namespace kith::command
