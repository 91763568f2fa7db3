#include "graphfile/query_log.h"

#include <vector>

#include <absl/strings/str_split.h>

#include "graphfile/bytes/decompress.h"
#include "graphfile/bytes/encoding.h"
#include "graphfile/bytes/line_reader.h"

namespace kith::graphfile {

Status ReadQueryLog(const std::string& path,
                    const std::function<void(std::span<const std::string_view>)>& on_query) {
  KITH_ASSIGN_OR_RETURN(std::unique_ptr<ByteSource> source, OpenFile(path));
  KITH_RETURN_IF_ERROR(MaybeDecompress(source).status());
  KITH_ASSIGN_OR_RETURN(const std::string encoding, Decode(source, ""));
  LineReader lines(std::move(source), encoding.empty());
  std::vector<std::string_view> users;
  while (const Line* line = lines.Next()) {
    if (line->too_long) {
      return InvalidArgument("line {} is too long", line->number);
    }
    if (line->text.starts_with('#')) continue;
    const bool has_tabs = line->text.find('\t') != std::string_view::npos;
    users.clear();
    for (const absl::string_view user :
         absl::StrSplit(absl::string_view(line->text.data(), line->text.size()),
                        absl::ByAnyChar(has_tabs ? "\t" : " ,"), absl::SkipWhitespace())) {
      users.emplace_back(user.data(), user.size());
    }
    if (!users.empty()) on_query(users);
  }
  return lines.status();
}

}  // namespace kith::graphfile
