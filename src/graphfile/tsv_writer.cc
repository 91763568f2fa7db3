#include "graphfile/tsv_writer.h"

#include "graphfile/bytes/line_reader.h"
#include "graphfile/ids.h"
#include "graphfile/text.h"
#include "graphfile/times.h"

namespace kith::graphfile {
namespace {

bool NeedsQuotes(std::string_view id) {
  return IsComment(id) || id.starts_with('#') || id.starts_with('"') ||
         id.starts_with(kByteOrderMark) || Trim(id).size() != id.size() || Contains(id, " # ") ||
         IsMissing(id) || !CheckNotRounded(id).ok();
}

void AppendId(std::string_view id, std::string& out) {
  if (!NeedsQuotes(id)) {
    out += id;
    return;
  }
  out += '"';
  for (const char c : id) out.append(c == '"' ? 2 : 1, c);
  out += '"';
}

}  // namespace

void AppendTsvEdge(std::string_view id1, std::string_view id2, int64_t time, std::string& out) {
  AppendId(id1, out);
  out += '\t';
  AppendId(id2, out);
  out += '\t';
  AppendExactMillis(time, out);
  out += '\n';
}

}  // namespace kith::graphfile
