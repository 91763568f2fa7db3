// One record to one line of JSON and back. Reader reads whole files of them.
#pragma once

#include <string>
#include <string_view>

#include "base/status.h"
#include "graphfile/ids.h"
#include "graphfile/records.h"
#include "graphfile/times.h"

namespace kith::graphfile {

// Appends the record and a newline. ParseJsonLine gives back an equal record.
void AppendJsonLine(const Record& record, std::string& out);

// InvalidArgument, naming the cause, unless `line` is one record whose user ids are valid. Whether
// its types exist and its sizes fit is for the server to say. `times` has what flags and the other
// lines say. If another program wrote the line, its ids are held to `ids`.
StatusOr<Record> ParseJsonLine(std::string_view line, const TimeFormat& times = {},
                               const IdRules& ids = {});

}  // namespace kith::graphfile
