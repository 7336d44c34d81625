import { send } from "./api.js";

const form = document.querySelector("form");

form.onsubmit = async (event) => {
  event.preventDefault();
  try {
    await send("POST", "/login", Object.fromEntries(new FormData(form)));
    location.assign(`/${location.hash}`);
  } catch (error) {
    form.querySelector(".refusal").textContent = error.message;
  }
};
