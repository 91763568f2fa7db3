// What the commands on users, objects and associations share: their ids and how they are written.
#pragma once

#include <string>

#include "kith/v1/types.pb.h"
#include "tools/kith/arguments.h"

namespace kith::command {

Parameter UserParameter(std::string name = "USER");
Parameter ObjectParameter(Arity arity = Arity::kRequired);
Parameter ObjectTypeParameter();

// TYPE, A and --from-object: a list of associations.
Parameters ListParameters();
// Those, B and --to-object: one association, or several.
Parameters AssociationParameters(Arity b_arity = Arity::kRequired);

// "alice/7" is an object. Whatever does not end in a slash and a number is a user: its profile.
StatusOr<v1::ObjectId> ParseObject(const std::string& text);

// OBJECT, or the profile of USER, whichever the command takes.
StatusOr<v1::ObjectId> ObjectOf(const Arguments& arguments);

// An end of an association. A user id may look like an object's, so a flag tells them apart.
StatusOr<v1::ObjectId> ParseEnd(const std::string& text, bool is_object);

// The reverse of ParseEnd: "alice" or "alice/7".
std::string FormatEnd(const v1::ObjectId& id);

// The same error, with advice if A or B may have been meant as an object.
Status WithEndAdvice(const Status& status, const Arguments& arguments);

// Sets `type` and `id1` from ListParameters.
template <typename Request>
Status SetList(const Arguments& arguments, Request& request) {
  request.set_type(arguments.Text("TYPE"));
  KITH_ASSIGN_OR_RETURN(*request.mutable_id1(),
                        ParseEnd(arguments.Text("A"), arguments.Has("--from-object")));
  return OkStatus();
}

template <typename Repeated>
void Append(const std::vector<std::string>& values, Repeated* field) {
  field->Add(values.begin(), values.end());
}

}  // namespace kith::command
