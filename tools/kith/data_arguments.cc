#include "tools/kith/data_arguments.h"

#include "base/ids.h"

namespace kith::command {
namespace {

bool LooksLikeObject(const std::string& text) {
  const size_t slash = text.find_last_not_of("0123456789");
  return slash != text.npos && slash > 0 && text[slash] == '/' && slash + 1 < text.size();
}

}  // namespace

Parameter UserParameter(std::string name) {
  return {std::move(name), Kind::kUser, "A user id", Arity::kRequired};
}

Parameter ObjectParameter(Arity arity) {
  return {"OBJECT", Kind::kBytes, "USER/ITEM, such as alice/7; or USER, for the profile", arity};
}

Parameter ObjectTypeParameter() {
  return {"TYPE", Kind::kText, "An object type, such as post", Arity::kRequired};
}

Parameters ListParameters() {
  return {{"TYPE", Kind::kText, "An association type, such as friend or follows", Arity::kRequired},
          {"A", Kind::kBytes, "The user at which it starts", Arity::kRequired},
          {"--from-object", Kind::kFlag, "A is an object, such as alice/7"}};
}

Parameters AssociationParameters(Arity b_arity) {
  return ListParameters() +
         Parameters{{"B", Kind::kBytes, "The user at which it ends", b_arity},
                    {"--to-object", Kind::kFlag, "B is an object, such as bob/7"}};
}

StatusOr<v1::ObjectId> ParseObject(const std::string& text) {
  return ParseEnd(text, LooksLikeObject(text));
}

StatusOr<v1::ObjectId> ObjectOf(const Arguments& arguments) {
  if (arguments.Has("USER")) return ParseEnd(arguments.Text("USER"), false);
  return ParseObject(arguments.Text("OBJECT"));
}

StatusOr<v1::ObjectId> ParseEnd(const std::string& text, bool is_object) {
  ParsedObjectId parsed{.user = text};
  if (is_object) {
    KITH_ASSIGN_OR_RETURN(parsed, ParseObjectId(text));
  }
  KITH_RETURN_IF_ERROR(ValidateUserId(parsed.user));
  v1::ObjectId id;
  id.set_user(std::move(parsed.user));
  id.set_item(parsed.item);
  return id;
}

std::string FormatEnd(const v1::ObjectId& id) {
  return id.item() == kProfileItem ? id.user() : FormatObjectId(id.user(), id.item());
}

Status WithEndAdvice(const Status& status, const Arguments& arguments) {
  if (!absl::IsNotFound(status)) return status;
  for (const auto& [end, flag] : {std::pair{"A", "--from-object"}, {"B", "--to-object"}}) {
    if (LooksLikeObject(arguments.Text(end)) && !arguments.Has(flag)) {
      return NotFound("{}; if {} is an object, add {}", MessageOf(status),
                      Quote(arguments.Text(end)), flag);
    }
  }
  return status;
}

}  // namespace kith::command
