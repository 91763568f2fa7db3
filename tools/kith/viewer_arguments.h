// The options by which a read names its viewer, its conditions, and what to show with each object.
#pragma once

#include "kith/v1/graph.pb.h"
#include "tools/kith/arguments.h"

namespace kith::command {

Parameters ViewerParameters();
Parameters ConditionParameters();
Parameters ExpandParameters();
Parameters RankingParameters();

// `own_user` is the viewer that a read implies once it needs one; empty if it implies none.
Status SetViewer(const Arguments& arguments, const std::string& own_user, v1::Viewer& viewer);
Status SetConditions(const Arguments& arguments,
                     google::protobuf::RepeatedPtrField<v1::Condition>& conditions);
void SetExpand(const Arguments& arguments, v1::Expand& expand);
Status SetRanking(const Arguments& arguments, v1::Ranking& ranking);

bool HasAny(const Arguments& arguments, const Parameters& parameters);
// Whether an option was given that names a viewer, or needs one.
bool WantsViewer(const Arguments& arguments);

}  // namespace kith::command
