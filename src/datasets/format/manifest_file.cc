#include "datasets/format/manifest_file.h"

#include <google/protobuf/util/json_util.h>

#include "base/disk_file.h"
#include "base/ids.h"
#include "base/limits.h"

namespace kith {
namespace {

constexpr size_t kMaxManifestBytes = 16 * kMiB;

std::string WithChecksum(std::string_view content) {
  return fmt::format("{{\"checksum\": \"{:016x}\", \"manifest\":\n{}}}\n", StableHash(content),
                     content);
}

}  // namespace

Status WriteManifestFile(const std::filesystem::path& path,
                         const google::protobuf::Message& manifest) {
  google::protobuf::util::JsonPrintOptions options;
  options.add_whitespace = true;
  options.preserve_proto_field_names = true;
  std::string content;
  if (!google::protobuf::util::MessageToJsonString(manifest, &content, options).ok())
    return Internal("a manifest cannot be written as JSON");
  return ReplaceFile(path, WithChecksum(content));
}

Status ReadManifestFile(const std::filesystem::path& path, google::protobuf::Message& manifest) {
  KITH_ASSIGN_OR_RETURN(const std::string text, ReadFile(path, kMaxManifestBytes));
  std::string content = text.substr(text.find('\n') + 1);
  content.resize(content.size() - std::min(content.size(), std::string_view("}\n").size()));
  google::protobuf::util::JsonParseOptions options;
  options.ignore_unknown_fields = true;
  if (WithChecksum(content) == text &&
      google::protobuf::util::JsonStringToMessage(content, &manifest, options).ok())
    return OkStatus();
  return DataLoss("{} is damaged: it does not match its checksum", Quote(path.native()));
}

}  // namespace kith
