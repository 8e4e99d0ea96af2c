const required = require("PACKAGE");

import("PACKAGE").then((imported) => {
  console.log(Object.keys(imported).join(), Object.keys(required).join(), imported.CleatError === required.CleatError);
});
